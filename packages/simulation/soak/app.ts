// A sandboxed app of the soak. It makes one connection for each line on stdin, and prints a line of JSON when that is over.
import net from 'node:net';
import { createInterface } from 'node:readline';
import { MIB, seeded } from '../../testing/bytes.js';
import { matches, pattern } from '../pattern.js';
import { answer, call, overGecko, overNode } from './exchange.js';

const HOST = '127.0.0.1';
const OPTIONS = { binaryType: 'arraybuffer', allowHalfOpen: true };
const DATAGRAM_BYTES = 1200;

const { seed, ports } = JSON.parse(process.argv[2]);
const random = seeded(seed);
const tell = (news) => console.log(JSON.stringify(news));
const wrong = (fault) => tell({ fault });
const failed = ({ data }) => wrong(`${data.code}: ${data.message}`);

/** Mostly requests and small files, and now and then more than the widest window. */
const size = () => 1 + random(random(100) === 0 ? 3 * MIB : random(5) === 0 ? 100_000 : 2000);

const server = navigator.mozTCPSocket.listen(0, OPTIONS);
server.onerror = failed;
server.onconnect = (socket) => {
  socket.onerror = failed;
  overGecko(socket, (wire) => answer(wire, wrong));
};

// A datagram may be lost, so only what comes back is checked. Its length is its key.
const udp = new UDPSocket({ remoteAddress: HOST, remotePort: ports.udp });
udp.onerror = failed;
udp.onmessage = ({ data }) => {
  if (matches(data.byteLength, 0, new Uint8Array(data))) tell({ datagram: data.byteLength });
  else wrong('wrong bytes in a datagram');
};

function connect() {
  const plan = { key: random(2 ** 24), up: size(), down: size() };
  const kind = ['tls', 'accepted', 'accepted', 'node', 'node'][random(10)] ?? 'tcp';
  const begin = (wire) => call(wire, plan, wrong);
  const over = (listener) =>
    listener?.whole() ? tell({ kind, bytes: plan.up + plan.down }) : wrong(`a ${kind} connection was cut short`);
  if (kind === 'node') {
    const socket = net.connect({ host: HOST, port: ports.plain, allowHalfOpen: true });
    const listener = overNode(socket, begin);
    socket.on('error', (data) => failed({ data })).on('close', () => over(listener));
    return;
  }
  const port = { tcp: ports.plain, tls: ports.secure, accepted: server.localPort }[kind];
  const socket = new TCPSocket(HOST, port, { ...OPTIONS, useSecureTransport: kind === 'tls' });
  socket.onerror = failed;
  socket.onopen = () => {
    const listener = overGecko(socket, begin);
    socket.onclose = () => over(listener);
  };
}

Promise.all([server.opened, udp.opened]).then(() => {
  createInterface(process.stdin).on('line', () => {
    connect();
    const length = 1 + random(DATAGRAM_BYTES);
    udp.send(pattern(length, 0, length));
  });
  tell({ ready: true });
});
