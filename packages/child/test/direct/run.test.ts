// The built package in real processes: under `portwarden run`, and imported by its public name.
import { ROOT } from '../../../testing/files.js';
import { LOOPBACK_MANIFEST } from '../../../testing/manifests.js';
import { makeApp, NODE_26, run, runCli } from '../../../testing/processes.js';
import { codeBlocks, loopbackProgram } from './programs.js';

const DIRECT = { manifest: { socket_globals: 'direct' }, main: 'main.mjs' };
const lines = (stdout) => stdout.trimEnd().split('\n');

test.each([
  ['this Node', []],
  ['Node 26', ['--node', NODE_26]],
])(
  'on %s the examples print what they say, no rejection is unhandled, and the app exits by itself',
  async (_, flags) => {
    const { source, output } = loopbackProgram();
    const { code, stdout, stderr } = await runCli(['run', makeApp(source, DIRECT), '--no-prompt', ...flags]);
    expect({ failure: code && stderr, printed: lines(stdout) }).toEqual({ failure: 0, printed: output });
  },
);

test.each([
  ['direct', 'false function function'],
  ['moz', 'true undefined function'],
])('"socket_globals": "%s" picks the constructors, and navigator.mozTCPSocket stays', async (name, expected) => {
  const source =
    "console.log('send' in TCPSocket.prototype, typeof MulticastController, typeof navigator.mozTCPSocket.open)";
  const { stdout } = await runCli(['run', makeApp(source, { manifest: { socket_globals: name } })]);
  expect(lines(stdout)).toEqual([expected]);
});

test("the manual's imports work, and Node's streams are not loaded until a socket opens", async () => {
  const source = `
    import { Broker } from 'portwarden/host';
    import { MessageChannel } from 'node:worker_threads';
    const { port1, port2: port } = new MessageChannel();
    const broker = new Broker();
    broker.attach(port1, { manifest: ${JSON.stringify(LOOPBACK_MANIFEST)} });
    ${codeBlocks()[0]}
    const loaded = () => process.moduleLoadList.some((name) => name.includes('webstreams/writablestream'));
    const before = loaded();
    await new UDPSocket({ localAddress: '127.0.0.1' }).opened;
    console.log(before, loaded());
    await broker.close({ force: true });`;
  const { stdout, stderr } = await run(process.execPath, ['--input-type=module', '-e', source], { cwd: ROOT });
  expect({ stdout, stderr }).toEqual({ stdout: 'false true\n', stderr: '' });
});
