import { onCleanup } from '../../testing/cleanup.js';
import { linked } from '../../testing/linked.js';
import { manifestWith } from '../../testing/manifests.js';
import { closing, readAll, tcpClient, tcpServer } from '../../testing/peers.js';
import { event, until } from '../../testing/wait.js';

async function opened(server) {
  onCleanup(() => server.close());
  return (await server.opened).localPort;
}

test('onconnect gets the open socket itself, announced before its data', async () => {
  const lines = [];
  const { mozTCPSocket } = await linked({ trace: (line) => lines.push(line) });
  const server = mozTCPSocket.listen(-1, { binaryType: 'arraybuffer' }, -1);
  const seen = [];
  server.onconnect = (socket) => {
    seen.push({ same: socket.socket === socket, state: socket.readyState, host: socket.host, port: socket.port });
    socket.onopen = () => seen.push('open');
    socket.ondata = ({ data }) => socket.send(new Uint8Array(data).reverse());
  };
  const client = await tcpClient(await opened(server));
  const { localPort: port } = client;
  expect(server.localPort).toBe(client.remotePort);
  expect(String(await readAll(client.end('abc')))).toBe('cba');
  expect(seen).toEqual([{ same: true, state: 'open', host: '127.0.0.1', port }]);
  expect(lines.filter((line) => /accepted|#2 /.test(line)).slice(0, 2)).toEqual([
    expect.stringMatching(/^host +#1 accepted/),
    'host  #2 data 3 bytes',
  ]);
});

test("Gecko's constructor takes a dictionary, and gives an event with the socket", async () => {
  const { TCPServerSocket, TCPSocket } = await linked();
  const server = new TCPServerSocket({ localAddress: '::1', localPort: 0 });
  const connected = event(server, 'connect');
  await tcpClient(await opened(server), { host: '::1' });
  const { type, socket } = await connected;
  expect([type, socket instanceof TCPSocket, socket.host, server.localAddress]).toEqual([
    'connect',
    true,
    '::1',
    '::1',
  ]);
  socket.close();
});

test('a connection is closed if there is no handler, or if it throws', async () => {
  const errors = jest.spyOn(console, 'error').mockImplementation(() => {});
  onCleanup(() => errors.mockRestore());
  const server = (await linked()).mozTCPSocket.listen(0);
  const port = await opened(server);
  await closing(await tcpClient(port));
  server.onconnect = () => {
    throw new Error('oops');
  };
  await closing(await tcpClient(port));
  expect(errors).toHaveBeenCalledTimes(1);
});

test('a port in use comes to onerror and to opened', async () => {
  const server = (await linked()).mozTCPSocket.listen((await tcpServer()).port);
  expect((await event(server, 'error')).data.code).toBe('EADDRINUSE');
  await expect(server.opened).rejects.toMatchObject({ code: 'EADDRINUSE' });
});

test('close and listen on the same port in one tick works, also while opening', async () => {
  const { mozTCPSocket } = await linked();
  const first = mozTCPSocket.listen(0);
  const port = await opened(first);
  first.close();
  const second = mozTCPSocket.listen(port);
  second.close();
  expect(await opened(mozTCPSocket.listen(port))).toBe(port);
  await expect(second.opened).rejects.toMatchObject({ name: 'AbortError' });
});

test('a suspended server keeps its port, lets the backlog wait, and closes the rest', async () => {
  const { TCPServerSocket, app } = await linked();
  const server = new TCPServerSocket(0, {}, 2);
  let served = 0;
  server.onconnect = ({ socket }) => {
    socket.send(`${++served}`);
    socket.close();
  };
  const port = await opened(server);
  server.suspend();
  await until(() => app.stats().sockets[0].state === 'suspended');
  const clients = [await tcpClient(port), await tcpClient(port), await tcpClient(port)];
  await closing(clients.pop());
  expect([served, app.stats().sockets[0]]).toMatchObject([0, { buffered: 2, dropped: 1 }]);
  server.resume();
  expect((await Promise.all(clients.map(readAll))).map(String)).toEqual(['1', '2']);
});

test('at the quota, a connection waits until a socket closes', async () => {
  const { mozTCPSocket, app } = await linked({ limits: { sockets: 2 } });
  const server = mozTCPSocket.listen(0);
  const sockets = [];
  server.onconnect = (socket) => sockets.push(socket);
  const port = await opened(server);
  await Promise.all([tcpClient(port), tcpClient(port)]);
  await until(() => app.stats().sockets[0].buffered === 1 && sockets.length === 1);
  sockets[0].close();
  (await until(() => sockets[1] ?? false)).close();
});

test('the local addresses are those that the app may listen on', async () => {
  const { mozTCPSocket, UDPSocket } = await linked({ manifest: manifestWith({ listen: ['localhost:8080'] }) });
  expect([await mozTCPSocket.getLocalAddresses(), await UDPSocket.getLocalAddresses()]).toEqual([
    ['127.0.0.1', '::1'],
    [],
  ]);
});
