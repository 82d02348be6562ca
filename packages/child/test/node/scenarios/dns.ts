// Only `localhost` and addresses: plain Node would take any other name to this machine's resolver.
import { lookup, promises } from 'node:dns';
import { lookup as promised } from 'node:dns/promises';
import { promisify } from 'node:util';

const asked = (...args) => new Promise((resolve) => lookup(...args, (...answer) => resolve(answer)));

export const lookups = {
  async 'lookup of a name and of addresses'(t) {
    for (const options of [4, { family: 4 }, { family: 'IPv4', all: true }])
      t.log('name', await asked('localhost', options));
    for (const address of ['127.0.0.1', '::1'])
      t.log('address', await asked(address), await asked(address, { all: true }));
  },

  async 'the promise forms'(t) {
    for (const form of [promised, promises.lookup, promisify(lookup)]) {
      t.log(
        'promise',
        await form('localhost', 4),
        await form('localhost', { family: 4, all: true }),
        await form('::1'),
      );
    }
  },

  async 'bad arguments throw'(t) {
    const bad = [
      [7],
      ['localhost', 5],
      ['localhost', 'x'],
      ['localhost', { hints: 12345 }],
      ['localhost', { all: 1 }],
      ['localhost', { order: 'x' }],
    ];
    for (const args of bad) {
      t.attempt(JSON.stringify(args), () => void lookup(...args, () => {}));
      t.attempt(`promise ${JSON.stringify(args)}`, () => void promised(...args).catch(() => {}));
    }
    t.attempt('no callback', () => lookup('localhost'));
  },
};
