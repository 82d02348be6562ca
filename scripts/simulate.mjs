// Runs the simulation at length. With --planted, it plants each bug of packages/simulation/planted.ts in turn, and
// fails unless the simulation finds them all.
import { figure, flags, load } from './load.mjs';

const ENTRY = 'simulation/simulate.ts';
const { runs, seed, planted } = flags({ runs: 100_000, seed: 1, planted: false });

async function search() {
  const onFault = ({ message }) => console.log(`${message}; shrinking the sequence`);
  const { simulate } = await load(ENTRY);
  const { totals, fault } = await simulate({ runs, seed, onFault });
  if (fault) console.log(`FAULT in sequence ${fault.after}: ${fault.error.stack}\nshrunk to ${fault.sequence}`);
  else for (const [what, count] of Object.entries(totals).sort()) console.log(`${what.padEnd(16)}${figure(count)}`);
  return !fault;
}

async function findPlanted() {
  const { PLANTED } = await load('simulation/planted.ts');
  let found = 0;
  for (const [bug, file, text, replacement] of PLANTED) {
    let stale = true;
    const plant = (source) => {
      stale = !source.includes(text);
      return source.replace(text, () => replacement);
    };
    const { simulate } = await load(ENTRY, { [file]: plant });
    const { fault } = stale ? {} : await simulate({ runs, seed, shrink: false });
    if (fault) found++;
    const miss = stale ? `NOT PLANTED: its text is no longer in ${file}` : 'NOT FOUND';
    console.log(`${bug}\n    ${fault ? `sequence ${fault.after}: ${fault.error.message.split('\n')[0]}` : miss}`);
  }
  console.log(`found ${found} of ${PLANTED.length} planted bugs`);
  return found === PLANTED.length;
}

const passed = await (planted ? findPlanted() : search());
console.log(`${passed ? 'passed' : 'FAILED'}: seed ${seed}, ${Math.round(process.uptime())} s`);
process.exitCode = passed ? 0 : 1;
