// Holds the checks and the numbered clauses of docs/protocol.md to each other.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../testing/files.js';
import { CHECKS } from '../src/index.js';

const DOCUMENT = readFileSync(join(ROOT, 'docs', 'protocol.md'), 'utf8');
const CLAUSE = /^\*\*(\d+\.\d+)\*\* /;
const paragraphs = DOCUMENT.split('\n\n').map((text) => text.replaceAll('\n', ' '));
const clauses = new Map(paragraphs.flatMap((text) => (CLAUSE.test(text) ? [[CLAUSE.exec(text)[1], text]] : [])));
const checked = new Set(CHECKS.map(({ clause }) => clause));

const bindsHost = (text) => text.replace(/[Tt]he child MUST/g, '').includes('MUST');
const numbers = (wanted) => [...clauses].filter(([, text]) => wanted(text)).map(([number]) => number);

test('the clauses with a check are those that bind a host and are not marked †', () => {
  expect([...checked].sort()).toEqual(numbers((text) => bindsHost(text) && !text.includes('†')).sort());
});

test('only clauses that need another channel, a quota or a resolver are marked †', () => {
  expect(numbers((text) => text.includes('†'))).toEqual(['3.2', '13.4', '14.10', '14.12']);
});

test('no requirement stands outside a numbered clause', () => {
  const loose = paragraphs.filter((text) => text.includes('MUST') && !CLAUSE.test(text));
  expect(loose).toEqual([expect.stringMatching(/^MUST and MUST NOT are requirements/)]);
});

test('the clauses of each section are numbered in turn', () => {
  const counts = {};
  const inTurn = [...clauses.keys()].map((number) => {
    const [section] = number.split('.');
    counts[section] = (counts[section] ?? 0) + 1;
    return `${section}.${counts[section]}`;
  });
  expect([...clauses.keys()]).toEqual(inTurn);
  expect(clauses.size).toBe(paragraphs.filter((text) => CLAUSE.test(text)).length);
});

test('every clause that the document or a standing rule of the suite cites exists', () => {
  const folder = join(__dirname, '..', 'src');
  const rules = readdirSync(folder)
    .filter((file) => file.endsWith('.ts'))
    .flatMap((file) => [...readFileSync(join(folder, file), 'utf8').matchAll(/'(\d+\.\d+)'/g)]);
  const citations = [...DOCUMENT.matchAll(/(?:\(|see |what |pass |of |to |out )(\d{1,2}\.\d{1,2})(?!\.?\d)/g)];
  expect([rules.length, citations.length]).not.toContain(0);
  expect([...rules, ...citations].map(([, number]) => number).filter((number) => !clauses.has(number))).toEqual([]);
});

test('no two checks have one title', () => {
  expect(new Set(CHECKS.map(({ title }) => title)).size).toBe(CHECKS.length);
});
