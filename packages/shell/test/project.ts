// A user's project, with the built package installed and the double in the place of Electron.
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, tempFolder } from '../../testing/files.js';

export function project(files) {
  const double = JSON.stringify(join(__dirname, 'electron-double', 'index.cjs'));
  const folder = tempFolder({ ...files, 'node_modules/electron/index.js': `module.exports = require(${double});` });
  symlinkSync(ROOT, join(folder, 'node_modules', 'portwarden'));
  return folder;
}
