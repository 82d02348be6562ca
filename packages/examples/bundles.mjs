// A sandboxed app sees only its own folder, so WebDrive carries its two libraries inside its bundle.
const from = (file) => [`packages/examples/webdrive/src/${file}`];
const to = (file) => `packages/examples/webdrive/dist/${file}`;

export default [
  { entryPoints: from('main.ts'), outfile: to('main.cjs'), platform: 'node' },
  { entryPoints: from('browser/main.ts'), outfile: to('page.js'), minify: true },
  { entryPoints: from('browser/page.css'), outfile: to('page.css'), minify: true, target: 'chrome110' },
];
