import { runCli } from '../../testing/processes.js';
import { CHECKS } from '../src/index.js';
import { OUR_HOST, SMALL_HOST } from './hosts.js';

/** Each run starts over a hundred processes, on a machine that other tests share. The suite's own limit is lower. */
const WHOLE_SUITE_MS = 200_000;

async function report(command) {
  const { code, stdout } = await runCli(['conform', '--json', '--', ...command]);
  const { results, ...totals } = JSON.parse(stdout);
  expect(results.filter(({ outcome }) => outcome === 'failed')).toEqual([]);
  expect({ code, ...totals }).toMatchObject({ code: 0, ok: true, failed: 0, notRun: 0 });
  expect(results.map(({ title }) => title)).toEqual(CHECKS.map(({ title }) => title));
  return results.filter(({ outcome }) => outcome === 'skipped').map(({ title }) => title);
}

const titles = (wanted) => CHECKS.filter(wanted).map(({ title }) => title);

test(
  'our host passes every check but those for a host that lacks a feature',
  async () => expect(await report(OUR_HOST)).toEqual(titles(({ clause }) => clause === '5.5')),
  WHOLE_SUITE_MS,
);

test(
  'a TCP-only host that shares no code with ours passes every check that needs no feature',
  async () => expect(await report(SMALL_HOST)).toEqual(titles(({ feature }) => feature)),
  WHOLE_SUITE_MS,
);
