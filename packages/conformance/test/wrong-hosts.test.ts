// Each host here is the small host, which passes the suite, with one fault.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { conform, select } from '../src/index.js';
import { SMALL_HOST } from './hosts.js';

/** The fault, the clause that it breaks, words of the title of a check that catches it, and what that check says. */
const FAULTS = [
  ['needs-whole-frames', '3.1', 'a byte at a time', /in vain for opened/],
  ['outlives-its-link', '3.3', 'exits when its stdin closes', /in vain for the host to exit/],
  ['takes-any-version', '5.2', 'no common version', /in vain for bye with the reason version/],
  ['ignores-tls', '5.5', 'connect in plain text', /the answer is "opened"/],
  ['sends-data-before-accepted', '6.2', 'announced before its data', /id 2 was never issued/],
  ['closes-twice', '6.3', 'frames for a retired id', /closed came on #1, which is retired/],
  ['punishes-late-frames', '6.3', 'frames for a retired id', /the host ended the link \(id\)/],
  ['ignores-unissued-ids', '6.4', 'the child has not issued', /in vain for bye with the reason id/],
  ['ignores-suspend', '8.7', 'a suspended listener', /announced while suspended is 1/],
  ['ignores-states', '9.2', 'suspend on a stream', /in vain for bye with the reason state/],
  ['ignores-credit', '10.1', 'data stops at the limit', /beyond its limit of 1000$/],
  ['adds-up-windows', '10.1', 'data stops at the limit', /beyond its limit of 1001$/],
  ['accepts-without-credit', '10.2', 'announced only with credit', /beyond its limit of 0$/],
  ['buffers-without-bound', '10.3', 'slows the peer', /read more than 128 MiB/],
  ['believes-any-credit', '10.4', 'never sent', /in vain for bye with the reason credit/],
  ['accepts-data-without-credit', '10.5', 'data beyond the credit', /in vain for bye with the reason credit/],
  ['reports-too-early', '10.6', 'a peer that does not read', /reported more than 128 MiB as taken/],
  ['never-reports', '10.7', 'even one byte', /in vain for credit that covers/],
  ['ends-ahead-of-data', '11.2', 'FIN waits behind its data', /end came after 1000 bytes|may not send data/],
  ['has-no-half-close', '11.2', 'FIN waits behind its data', /ended with {"type":"closed"}/],
  ['drops-the-tail', '11.4', 'close with unread input', /the peer got \d+ bytes of 1048576/],
  ['never-resets', '11.5', 'with reset it resets', /should be "ECONNRESET"/],
  ['keeps-the-port', '11.6', 'frees its port', /EADDRINUSE/],
  ['drops-output-at-bye', '11.7', 'bye with unread input', /the peer got \d+ bytes/],
  ['has-one-error-code', '12.1', 'a refused connection', /is ERR_NETWORK, and should be ECONNREFUSED/],
  ['hides-resets', '12.2', 'a reset is an error', /the reset was reported as end/],
  ['leaves-without-bye', '12.3', 'nothing after a violation', /closed the channel without bye/],
  ['leaks-stack-traces', '12.4', 'no stack trace', /tells of the host/],
  ['waits-for-long-frames', '13.1', 'more than maxFrame', /in vain for bye with the reason frame/],
  ['serves-web-apps', '14.1', 'of the type web', /answered with opened/],
  ['overlooks-misspelt-lists', '14.3', 'a misspelt list', /the host's hello is {/],
  ['skips-the-connect-check', '14.4', 'held to the ports', /answered with opened/],
  ['skips-the-listen-check', '14.5', 'a connect rule does not allow', /answered with listening/],
  ['misjudges-mapped-addresses', '14.7', 'no spelling', /answered with opened/],
];

/** A fault that shows as silence costs the whole patience, so those get less, and more if the host starts slowly. */
async function attempt(fault, checks, reason, patienceMs = reason.source.includes('in vain') ? 1000 : 16_000) {
  const [result] = await conform({ command: [...SMALL_HOST, '--fault', fault], checks, patienceMs });
  const early = result.reason?.includes('in vain') && !reason.test(result.reason) && patienceMs < 16_000;
  return early ? attempt(fault, checks, reason, patienceMs * 4) : result;
}

test.each(FAULTS)('a host that %s breaks %s', async (fault, clause, words, reason) => {
  const checks = select(words);
  expect(checks.map((check) => check.clause)).toEqual([clause]);
  const result = await attempt(fault, checks, reason);
  expect(result).toMatchObject({ outcome: 'failed', reason: expect.stringMatching(reason) });
  // Data after an early `end` also breaks the state table, and a standing rule may see that first.
  expect(fault === 'ends-ahead-of-data' ? [clause, '9.1'] : [clause]).toContain(result.broken);
  expect(result.exchange).toContainEqual(expect.stringMatching(/^child #0 hello/));
});

test('every fault of the small host is tried', () => {
  const folder = join(__dirname, 'small-host');
  const source = readdirSync(folder).map((file) => readFileSync(join(folder, file), 'utf8'));
  const built = [...source.join('').matchAll(/fault\('([\w-]+)'\)/g)].map(([, name]) => name);
  expect(FAULTS.map(([name]) => name)).toEqual(expect.arrayContaining(built));
});
