// Sends 1 GiB each way through `portwarden run`, with a stalled reader at either end and with a busy app.
// It fails unless the hashes match, the sender stalls, and the host's peak memory stays under 150 MiB. Linux only.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { createCipheriv, createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { ROOT } from './project.mjs';

const MIB = 1024 * 1024;
const [CHUNKS, STALL_MS, HOST_LIMIT_MIB, STALLED_LIMIT_MIB] = [1024, 3000, 150, 64];

const APP = `const { createCipheriv, createHash } = require('node:crypto');
const [port, stall] = process.argv.slice(2);
const [sent, received] = [createHash('sha256'), createHash('sha256')];
const noise = createCipheriv('aes-128-ctr', Buffer.alloc(16, 1), Buffer.alloc(16));
const socket = navigator.mozTCPSocket.open('127.0.0.1', port, { binaryType: 'arraybuffer', allowHalfOpen: true });
let chunks = 0;
socket.ondrain = () => {
  if (chunks++ === ${CHUNKS}) return socket.halfClose();
  const chunk = noise.update(Buffer.alloc(${MIB}));
  sent.update(chunk);
  socket.send(chunk);
};
socket.ondata = ({ data }) => received.update(new Uint8Array(data));
socket.onopen = () => {
  socket.ondrain();
  if (stall === 'app suspended') socket.suspend();
  setTimeout(() => {
    if (stall === 'app busy') for (const end = Date.now() + ${STALL_MS}; Date.now() < end; );
    else setTimeout(() => { console.log(chunks); socket.resume(); }, ${STALL_MS});
    if (stall === 'app busy') console.log(chunks);
  }, stall === 'app busy' ? 0 : 1);
};
socket.onclose = () => { console.log(sent.digest('hex') + ' ' + received.digest('hex')); process.stdin.resume(); };
`;

async function transfer(folder, stall) {
  const server = net.createServer({ allowHalfOpen: true });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const args = [join(ROOT, 'dist/bin/portwarden.js'), 'run', folder, '--', server.address().port, stall];
  const host = spawn(process.execPath, args, { stdio: ['pipe', 'pipe', 'ignore'] });
  try {
    const lines = createInterface({ input: host.stdout })[Symbol.asyncIterator]();
    const [socket] = await once(server, 'connection');
    const [sent, received] = [createHash('sha256'), createHash('sha256')];
    const noise = createCipheriv('aes-128-ctr', Buffer.alloc(16, 2), Buffer.alloc(16));
    let offered = 0;
    const sending = (async () => {
      for (; offered < CHUNKS; offered++) {
        const chunk = noise.update(Buffer.alloc(MIB));
        sent.update(chunk);
        if (!socket.write(chunk)) await once(socket, 'drain');
      }
      socket.end();
    })();
    const ended = once(socket, 'end');
    const read = () => socket.on('data', (chunk) => received.update(chunk));
    if (stall !== 'peer not reading') read();
    await sleep(STALL_MS * 0.8);
    const peerHadSent = offered;
    const appHadSent = Number((await lines.next()).value);
    if (stall === 'peer not reading') read();
    await Promise.all([sending, ended]);
    assert.equal((await lines.next()).value, `${received.digest('hex')} ${sent.digest('hex')}`, 'the hashes differ');
    const peak = Math.round(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${host.pid}/status`, 'utf8'))[1] / 1024);
    const stalledAt = stall === 'peer not reading' ? appHadSent : peerHadSent;
    console.log(`${stall}: same hashes; the sender stalled at ${stalledAt} MiB; the host's peak was ${peak} MiB`);
    assert.ok(stalledAt < STALLED_LIMIT_MIB, 'the sender did not stall');
    assert.ok(peak < HOST_LIMIT_MIB, `the host went over ${HOST_LIMIT_MIB} MiB`);
  } finally {
    host.kill();
    server.close();
  }
}

const folder = mkdtempSync(join(tmpdir(), 'portwarden-bulk-'));
try {
  const permissions = { 'tcp-socket': { connect: ['127.0.0.1:*'] } };
  writeFileSync(
    join(folder, 'manifest.webapp'),
    JSON.stringify({ type: 'privileged', launch_path: '/main.js', permissions }),
  );
  writeFileSync(join(folder, 'main.js'), APP);
  for (const stall of ['peer not reading', 'app suspended', 'app busy']) await transfer(folder, stall);
} finally {
  rmSync(folder, { recursive: true });
}
