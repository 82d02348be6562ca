/** The benchmark's trials, the rows that each yields, and the targets for the moz face. */
import { runInPage } from './browser.js';
import { type Contender, runContender } from './contenders.js';
import { runBesideFlood } from './fairness.js';
import type { Figures, WorkloadName } from './workloads.js';

export interface Row {
  readonly figure: string;
  readonly title: string;
  readonly better: 'higher' | 'lower';
  /** Bounds on the moz face's figure: as a multiple of another contender's, or `absolute`. */
  readonly targets?: { readonly [Against in Contender | 'absolute']?: number };
  readonly charted?: true;
}

export interface Trial {
  readonly name: string;
  readonly contenders: readonly Contender[];
  readonly needs?: 'wrk' | 'chromium';
  readonly rows: readonly Row[];
  run(contender: Contender, seconds: number): Promise<Figures>;
}

const ALL = ['moz', 'node', 'direct', 'plain', 'wisp', 'comlink'] as const;
/** wisp-js cannot listen. */
const SERVERS = ALL.filter((contender) => contender !== 'wisp');

const higher = (title: string, targets?: Row['targets'], figure = 'rate'): Row => ({
  figure,
  title,
  better: 'higher',
  targets,
});
const lower = (figure: string, title: string, targets?: Row['targets']): Row => ({
  figure,
  title,
  better: 'lower',
  targets,
});
const charted = (row: Row): Row => ({ ...row, charted: true });

function trial(name: WorkloadName, rows: Row[], contenders: readonly Contender[] = ALL, needs?: 'wrk'): Trial {
  return { name, rows, contenders, needs, run: (contender, seconds) => runContender(contender, name, seconds) };
}

/** At a few thousand operations a second, the JIT is still at work when an ordinary run ends. */
const longer = (short: Trial): Trial => ({ ...short, run: (contender, seconds) => short.run(contender, 3 * seconds) });

/** For the rows on which setting up and running web streams weighs most. */
const controlled = (base: Trial): Trial => ({ ...base, contenders: [...base.contenders, 'streams'] });

function flood(name: WorkloadName, what: string): Trial {
  const rows = [higher(`share of requests/s kept while another app floods with ${what}`, { absolute: 0.4 }, 'share')];
  return { name: `flood-${name}`, rows, contenders: ['moz'], run: (_, seconds) => runBesideFlood(name, seconds) };
}

function page(name: WorkloadName, row: Row): Trial {
  const rows = [{ ...row, title: `Chromium page: ${row.title}` }];
  return {
    name: `page-${name}`,
    rows,
    contenders: ['moz', 'wisp'],
    needs: 'chromium',
    run: (contender, seconds) => runInPage(contender, name, seconds),
  };
}

export const TRIALS: readonly Trial[] = [
  trial('roundTrip', [
    charted(lower('median', 'round trip, median, µs', { wisp: 1, plain: 2.4 })),
    lower('p99', 'round trip, p99, µs'),
  ]),
  controlled(trial('requests', [charted(higher('requests/s, 100 connections', { wisp: 2, plain: 0.75 }))])),
  trial('download', [charted(higher('download, MB/s', { wisp: 1.4, plain: 0.8 }))]),
  trial('uploadRaised', [charted(higher('upload, 4 MiB watermark, MB/s', { wisp: 2.3, plain: 0.3 }))]),
  trial('upload', [higher('upload, default watermark, MB/s')]),
  controlled(longer(trial('dial', [charted(higher('connections/s, dialled', { wisp: 1.15, plain: 0.75 }))]))),
  controlled(longer(trial('accept', [higher('connections/s, accepted', { plain: 0.75 })], SERVERS))),
  controlled(trial('http', [higher('wrk, fixed reply, requests/s')], SERVERS, 'wrk')),
  trial('nodeHttp', [higher('wrk, node:http, requests/s')], ['node', 'plain'], 'wrk'),
  trial('udp', [charted(higher('UDP echoes/s'))]),
  trial('besideDownload', [
    lower('p99', 'round trip beside a download, p99, µs', { absolute: 5000 }),
    higher('that download, MB/s'),
  ]),
  trial('besideUpload', [
    lower('p99', 'round trip beside an upload, p99, µs', { absolute: 5000 }),
    higher('that upload, MB/s'),
  ]),
  trial('idle1000', [lower('kib', 'KiB per idle socket, at 1,000'), higher('requests/s beside 1,000 idle')]),
  trial('idle10000', [
    lower('kib', 'KiB per idle socket, at 10,000', { absolute: 12 }),
    higher('requests/s beside 10,000 idle'),
    higher('share of requests/s kept beside 10,000 idle', { absolute: 0.8 }, 'share'),
  ]),
  trial('firstByte', [lower('ms', 'command to first byte, ms', { absolute: 300 })]),
  flood('uploadRaised', 'an upload'),
  flood('tinyWrites', 'one-byte writes'),
  // A page's clock ticks in steps of 100 µs, too coarse for a median.
  longer(page('roundTrip', lower('mean', 'round trip, mean, µs'))),
  page('requests', higher('requests/s, 100 connections')),
  page('download', higher('download, MB/s')),
  page('uploadRaised', higher('upload, 4 MiB watermark, MB/s')),
];
