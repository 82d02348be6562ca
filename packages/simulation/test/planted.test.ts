// `npm run simulate -- --planted` shows that every planted bug is found. This keeps that possible as the source changes.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../testing/files.js';
import { PLANTED } from '../planted.js';

test.each(PLANTED)('there is a place to plant "%s"', (_bug, file, text) => {
  expect(readFileSync(join(ROOT, 'packages', file), 'utf8').includes(text)).toBe(true);
});
