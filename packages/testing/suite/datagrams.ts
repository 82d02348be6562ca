import { noise } from '../bytes.js';
import { manifestWith } from '../manifests.js';
import { udpPeer } from '../peers.js';
import { until } from '../wait.js';
import { codeOf } from './probe.js';

export function datagramCases(setUp) {
  test('datagrams keep their bounds and their source, from empty to the largest', async () => {
    const { face } = await setUp();
    const peer = await udpPeer({ echo: true });
    const received = [];
    const socket = await face.bind(0, (bytes, host, port) =>
      received.push([Buffer.from(bytes).toString('hex'), host, port]),
    );
    const payloads = [0, 1, 1400, 65_507].map((length) => noise(length));
    for (const payload of payloads) await socket.send(payload, '127.0.0.1', peer.port);
    await until(() => received.length === payloads.length);
    expect(received).toEqual(payloads.map((payload) => [payload.toString('hex'), '127.0.0.1', peer.port]));
    expect(peer.messages[0].port).toBe(socket.port);
    socket.close();
  });

  test('of an allowed and a forbidden destination, the second is refused and never leaves', async () => {
    const [allowed, forbidden] = [await udpPeer(), await udpPeer()];
    const manifest = manifestWith(undefined, { bind: ['127.0.0.1:*'], send: [`127.0.0.1:${allowed.port}`] });
    const { face, driver } = await setUp({ manifest });
    const socket = await face.bind(0, () => {});
    await socket.send(Buffer.from('yes'), '127.0.0.1', allowed.port);
    expect(await codeOf(socket.send(Buffer.from('no'), '127.0.0.1', forbidden.port))).toBe('ERR_ACCESS_DENIED');
    await until(() => allowed.messages.length === 1);
    expect([driver.datagrams.map(({ port }) => port), forbidden.messages]).toEqual([[allowed.port], []]);
    socket.close();
  });

  test('a bind fails on a port in use, and without a grant', async () => {
    const { port } = await udpPeer();
    const { face } = await setUp({ manifest: manifestWith(undefined, { bind: [`127.0.0.1:${port}`] }) });
    expect(await codeOf(face.bind(port, () => {}))).toBe('EADDRINUSE');
    expect(await codeOf(face.bind(port - 1, () => {}))).toBe('ERR_ACCESS_DENIED');
  });
}
