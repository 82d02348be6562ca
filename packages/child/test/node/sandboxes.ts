import { NODE_26 } from '../../../testing/processes.js';

/** Each Node and sandbox that the face is tested in: a name, the binary, and the flags of `run` that choose them. */
export const SANDBOXES = [
  ['this Node in namespaces', { node: process.execPath, flags: [] }],
  ['Node 26 in namespaces', { node: NODE_26, flags: ['--node', NODE_26] }],
  [
    'Node 26 under its permission model',
    { node: NODE_26, flags: ['--node', NODE_26, '--sandbox', 'permission-model'] },
  ],
];

/** A script that calls `main`, which is sent as text. It gets `input`, and what it returns is printed. */
export const source = (main, input = null) =>
  `Promise.resolve((${main})(${JSON.stringify(input)})).then((result) => result && console.log(JSON.stringify(result)))`;
