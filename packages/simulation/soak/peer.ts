// The far end of the soak, on plain Node. It is a process of its own, so that the host's figures are the host's alone.
// Streams that are cut short are no fault here: apps get killed, and one that lives notices for itself.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { answer, overNode } from './exchange.js';

function serve(socket) {
  socket.on('error', () => {});
  overNode(socket, (wire) => answer(wire, (fault) => process.send({ fault })));
}

process.once('disconnect', () => process.exit());
process.once('message', async (identity) => {
  const plain = net.createServer({ allowHalfOpen: true }, serve);
  // A client that ends in the middle of the handshake must not be left half-open.
  const secure = tls.createServer(identity, (socket) => serve(Object.assign(socket, { allowHalfOpen: true })));
  const udp = createSocket('udp4', (bytes, from) => udp.send(bytes, from.port, from.address));
  for (const server of [plain, secure]) await once(server.listen(0, '127.0.0.1', 4096), 'listening');
  await once(udp.bind(0, '127.0.0.1'), 'listening');
  process.send({ plain: plain.address().port, secure: secure.address().port, udp: udp.address().port });
});
