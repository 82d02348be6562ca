import type { AddressInfo } from 'node:net';

export const familyOf = (address: string): 4 | 6 => (address.includes(':') ? 6 : 4);

/** The host reports an IPv4 peer plainly. On an IPv6 socket, Node shows it as `::ffff:a.b.c.d`. */
export function addressInfo(address: string, port: number, onIpv6 = false): AddressInfo {
  if (familyOf(address) === 6) return { address, family: 'IPv6', port };
  return onIpv6 ? { address: `::ffff:${address}`, family: 'IPv6', port } : { address, family: 'IPv4', port };
}

/** Whether `name` fits in a message. The host judges whether it is a name. */
export const fitsLink = (name: string): boolean => Buffer.byteLength(name) <= 255;
