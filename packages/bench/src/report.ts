/** Turns samples into the tables of docs/performance.md. */
import { CONTENDERS, type Contender } from './contenders.js';
import type { Row } from './plan.js';

export interface Result {
  readonly row: Row;
  readonly samples: Map<Contender, number[]>;
}

export const CONTENDER_KEYS = Object.keys(CONTENDERS) as Contender[];

export function median(samples: readonly number[] = []): number {
  const sorted = [...samples].sort((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export const format = (value: number): string =>
  value.toLocaleString('en-US', { maximumSignificantDigits: Math.abs(value) < 10 ? 2 : 3 });

const ratio = ({ samples }: Result, of: Contender, to: Contender): number =>
  median(samples.get(of)) / median(samples.get(to));
const times = (value: number): string => (Number.isNaN(value) ? '' : `${value.toFixed(2)}×`);

function table(head: readonly string[], rows: readonly (readonly string[])[]): string {
  return [head, head.map((_, index) => (index === 0 ? '---' : '--:')), ...rows]
    .map((cells) => `| ${cells.join(' | ')} |`)
    .join('\n');
}

function cell(samples: number[] | undefined): string {
  if (!samples) return '';
  const spread = (Math.max(...samples) - Math.min(...samples)) / 2 / Math.abs(median(samples));
  return `${format(median(samples))} ±${Math.round(spread * 100)}%`;
}

function against(result: Result, other: Contender | 'absolute'): string {
  const { better, targets } = result.row;
  const value = other === 'absolute' ? median(result.samples.get('moz')) : ratio(result, 'moz', other);
  const bound = targets?.[other];
  if (Number.isNaN(value) || (other === 'absolute' && bound === undefined)) return '';
  const meets = (limit: number): boolean => (better === 'higher' ? value >= limit : value <= limit);
  const shown = other === 'absolute' ? format(value) : times(value);
  if (bound !== undefined)
    return `${shown} (${better === 'higher' ? '≥' : '≤'} ${bound.toLocaleString('en-US')}: ${meets(bound) ? 'met' : '**missed**'})`;
  return other === 'plain' || meets(1) ? shown : `${shown} (**behind**)`;
}

export function tables(results: readonly Result[]): string {
  const figures = results.map(({ row, samples }) => [
    row.title,
    ...CONTENDER_KEYS.map((key) => cell(samples.get(key))),
  ]);
  const ratios = results.map((result) => [
    result.row.title,
    ...(['plain', 'wisp', 'comlink', 'absolute'] as const).map((other) => against(result, other)),
    ...(['node', 'direct'] as const).map((face) => times(ratio(result, face, 'moz'))),
    times(ratio(result, 'direct', 'streams')),
  ]);
  return [
    table(['', ...Object.values(CONTENDERS)], figures),
    'Ratios of the medians, with the target where there is one:',
    table(
      [
        '',
        'moz ÷ plain Node',
        'moz ÷ wisp-js',
        'moz ÷ comlink',
        'moz',
        'Node ÷ moz',
        'Direct ÷ moz',
        'Direct ÷ bare streams',
      ],
      ratios.filter((cells) => cells.slice(1).some(Boolean)),
    ),
  ].join('\n\n');
}
