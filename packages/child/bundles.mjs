export default [
  {
    entryPoints: ['packages/child/src/launch/runtime.ts'],
    outfile: 'dist/bundles/portwarden-runtime.cjs',
    platform: 'node',
  },
];
