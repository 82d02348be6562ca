/** The IP version of an address in its usual spelling, or 0 for anything else. The host does the strict parsing. */
export function ipVersion(text: string): 0 | 4 | 6 {
  if (/^((25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)(\.(?!$)|$)){4}$/.test(text)) return 4;
  const address = text.replace(/%[\w.-]+$/, '');
  if (!/^[\da-f:.]+$/i.test(address)) return 0;
  try {
    new URL(`http://[${address}]/`);
    return 6;
  } catch {
    return 0;
  }
}
