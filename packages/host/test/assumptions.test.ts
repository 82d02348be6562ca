// Places where Node, the kernel or a library does not do what one would assume.
import { join } from 'node:path';
import { encode } from '@msgpack/msgpack';
import { decodeBody } from '../../protocol/src/index.js';
import { tempFolder } from '../../testing/files.js';
import { testBroker } from '../../testing/linked.js';
import { udpPeer } from '../../testing/peers.js';
import { makeApp, runCli } from '../../testing/processes.js';
import { rawChild } from '../../testing/raw-child.js';
import { until } from '../../testing/wait.js';
import { parseRule } from '../src/permissions/rule.js';

test('a UDP socket keeps the port that the system chose, after it has left its peer', async () => {
  const child = await rawChild(testBroker().broker);
  const peer = await udpPeer();
  const id = child.construct({ type: 'bind', address: '127.0.0.1', port: 0 });
  const { localPort } = await child.hear(id, 'bound');
  child.writer.control(id, { type: 'associate', host: peer.host, port: peer.port });
  child.writer.control(id, { type: 'associate' });
  child.writer.datagram(id, { host: peer.host, port: peer.port, payload: Buffer.from('x') });
  await until(() => peer.messages.length === 1);
  expect(peer.messages[0].port).toBe(localPort);
});

test('a missing temporary folder is named as the cause of a failed launch', async () => {
  const missing = join(tempFolder(), 'missing');
  const { code, stderr } = await runCli(['run', makeApp('')], { env: { TMPDIR: missing } });
  expect(code).toBe(1);
  expect(stderr).toContain(`cannot make a temporary folder in ${missing}: no such file or directory`);
});

// If it did, the decoder would go on from another place than the check before it, and read types that were refused.
test('msgpackr does not read past a string that ends in the middle of a character', () => {
  for (const length of [1, 15, 31, 64, 65, 300]) {
    for (const lead of [0xc3, 0xe2, 0xf0]) {
      const body = Buffer.from(encode([`${'a'.repeat(length - 1)}!`, [[[7]]]]));
      body[body.lastIndexOf('!')] = lead;
      expect(decodeBody(body)).toEqual([`${'a'.repeat(length - 1)}\ufffd`, [[[7]]]]);
    }
  }
});

test('a range cannot name a zone, which the comparison of addresses would ignore', () => {
  expect(() => parseRule('[fe80::%eth0]/64:*', 'connect', 'rule')).toThrow('cannot name a zone');
});
