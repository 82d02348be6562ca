// Section 1 of the specification, and the AbortSignal that we add.
import { getEventListeners, once } from 'node:events';
import { MIB, noise, sha } from '../../../testing/bytes.js';
import { manifestWith } from '../../../testing/manifests.js';
import { closing, echoServer, freePort, readAll, tcpServer } from '../../../testing/peers.js';
import { settled, until } from '../../../testing/wait.js';
import { bytes, connected, direct, failure, readToEnd, text, typeError } from './setup.js';

/** An address for documentation. The driver double never completes a dial to it. */
const NOWHERE = '192.0.2.1';
const ANYWHERE = { manifest: manifestWith({ connect: ['*:*'] }) };

describe('the constructor', () => {
  test.each([
    [[], /remote address and a remote port/],
    [['localhost'], /remote address and a remote port/],
    [['localhost', 65_536], /remotePort/],
    [['localhost', 'http'], /remotePort/],
    [['x'.repeat(256), 8000], /host/],
    [['localhost', 8000, 'options'], /options must be an object/],
    [['localhost', 8000, { keepAliveDelay: 999 }], /keepAliveDelay/],
    [['localhost', 8000, { sendBufferSize: 0 }], /sendBufferSize/],
    [['localhost', 8000, { receiveBufferSize: 0 }], /receiveBufferSize/],
    [['localhost', 8000, { receiveBufferSize: 2 ** 32 }], /receiveBufferSize/],
    [['localhost', 8000, { dnsQueryType: 'A' }], /dnsQueryType/],
    [['localhost', 8000, { signal: {} }], /AbortSignal/],
    [['localhost', 8000, { useSecureTransport: true, ca: '/etc/ca.pem' }], /ca must be PEM/],
  ])('throws a TypeError for bad arguments (%#)', async (args, pattern) => {
    const { TCPSocket, driver } = await direct();
    expect(() => new TCPSocket(...args)).toThrow(typeError(pattern));
    expect(driver.dials).toEqual([]);
  });

  test("converts its arguments as Web IDL does, and leaves Nagle's algorithm on by default", async () => {
    const { TCPSocket, driver } = await direct();
    const { port } = await echoServer();
    for (const options of [null, { noDelay: 1, keepAliveDelay: '1000.9', sendBufferSize: 1, unknown: true }]) {
      const socket = new TCPSocket({ toString: () => '127.0.0.1' }, String(port), options);
      await socket.opened;
      await socket.close();
    }
    expect(driver.dials).toMatchObject([{ noDelay: false }, { noDelay: true, keepAliveDelay: 1000 }]);
  });

  test.each([
    ['ipv4', '127.0.0.1'],
    ['ipv6', '::1'],
  ])('dnsQueryType %s dials %s', async (dnsQueryType, host) => {
    const { TCPSocket, driver } = await direct({ names: { 'both.test': ['::1', '127.0.0.1'] } });
    const socket = new TCPSocket('both.test', (await echoServer({ host })).port, { dnsQueryType });
    expect((await socket.opened).remoteAddress).toBe(host);
    expect(driver.dials).toHaveLength(1);
    await socket.close();
  });

  test('opened gives the streams and both addresses', async () => {
    const { socket, far, TCPSocket } = await connected();
    expect(await socket.opened).toStrictEqual({
      readable: expect.any(ReadableStream),
      writable: expect.any(WritableStream),
      remoteAddress: '127.0.0.1',
      remotePort: far.localPort,
      localAddress: '127.0.0.1',
      localPort: far.remotePort,
    });
    expect([TCPSocket.name, String(socket)]).toEqual(['TCPSocket', '[object TCPSocket]']);
    await socket.close();
  });

  test.each([
    ['127.0.0.1', 'NetworkError', 'ECONNREFUSED', 'ConnectionRefusedError'],
    [NOWHERE, 'NotAllowedError', 'ERR_ACCESS_DENIED', 'SecurityError'],
  ])('failing to reach %s rejects both promises with a %s', async (host, name, code, causeName) => {
    const { TCPSocket } = await direct();
    const socket = new TCPSocket(host, await freePort());
    const error = await failure(socket.opened);
    expect(error).toBeInstanceOf(DOMException);
    expect([error.name, error.code, error.cause.name]).toEqual([name, code, causeName]);
    expect(await failure(socket.closed)).toBe(error);
    expect((await failure(socket.close())).name).toBe('InvalidStateError');
  });
});

describe('signal', () => {
  test('cancels the dial, and rejects both promises with its reason', async () => {
    const { TCPSocket, driver } = await direct(ANYWHERE);
    const controller = new AbortController();
    const socket = new TCPSocket(NOWHERE, 8000, { signal: controller.signal });
    await until(() => driver.dials.length === 1);
    controller.abort('enough');
    expect([await failure(socket.opened), await failure(socket.closed)]).toEqual(['enough', 'enough']);
    await until(() => driver.dials[0].cancelled);
  });

  test('that is already aborted dials nothing', async () => {
    const { TCPSocket, driver, socket: other } = await connected();
    const socket = new TCPSocket('127.0.0.1', await freePort(), { signal: AbortSignal.abort() });
    expect((await failure(socket.opened)).name).toBe('AbortError');
    await other.close();
    expect(await settled(() => driver.dials.filter(({ address }) => address === '127.0.0.1').length)).toBe(1);
  });

  test('is let go once the socket has opened or failed', async () => {
    const controller = new AbortController();
    const { signal } = controller;
    const { TCPSocket, socket, readable, far } = await connected({ signal });
    await failure(new TCPSocket('127.0.0.1', await freePort(), { signal }).opened);
    expect(getEventListeners(signal, 'abort')).toEqual([]);
    controller.abort();
    far.end('still open');
    expect(text(await readToEnd(readable))).toBe('still open');
    await socket.close();
  });
});

describe('readable', () => {
  test('gives Uint8Arrays that fill their buffers', async () => {
    const { readable, writable, far } = await connected();
    far.end('abc');
    const reader = readable.getReader();
    const { value } = await reader.read();
    expect([String(value[Symbol.toStringTag]), value.buffer.byteLength]).toEqual(['Uint8Array', 3]);
    expect(await reader.read()).toEqual({ value: undefined, done: true });
    await writable.close();
  });

  test.each([7, 100_000])('fills a BYOB buffer of %i bytes again and again, and ends a waiting read', async (size) => {
    const { readable, writable, far } = await connected();
    const sent = noise(size * 30 + 3);
    far.write(sent);
    const reader = readable.getReader({ mode: 'byob' });
    const chunks = [];
    let buffer = new ArrayBuffer(size);
    for (let length = 0; length < sent.length; length += chunks.at(-1).length) {
      const { value } = await reader.read(new Uint8Array(buffer));
      chunks.push(Buffer.from(value));
      buffer = value.buffer;
    }
    const last = reader.read(new Uint8Array(buffer));
    far.end();
    const { value, done } = await last;
    expect([sha(Buffer.concat(chunks)), done, value.length, value.buffer.byteLength]).toEqual([
      sha(sent),
      true,
      0,
      size,
    ]);
    await writable.close();
  });

  test('errors when input ends within an element of a BYOB array', async () => {
    const { socket, readable, writable, far } = await connected();
    const reading = readable.getReader({ mode: 'byob' }).read(new Uint32Array(1));
    far.end('abc');
    expect((await failure(reading)).name).toBe('TypeError');
    await writable.close();
    expect((await failure(socket.closed)).name).toBe('TypeError');
  });

  test('once cancelled, discards input and leaves the other direction open', async () => {
    const { socket, readable, writable, far } = await connected();
    await readable.cancel();
    await new Promise((resolve) => far.write(noise(16 * MIB), resolve));
    const writer = writable.getWriter();
    await writer.write(bytes('late'));
    await writer.close();
    expect(text(await readAll(far))).toBe('late');
    expect(await socket.closed).toBeUndefined();
  });
});

describe('writable', () => {
  test('takes every BufferSource, and has copied a chunk when its write resolves', async () => {
    const { readable, writable, far } = await connected();
    const writer = writable.getWriter();
    const source = bytes('abcdefgh');
    const views = [new DataView(source.buffer, 1, 2), new Uint16Array(source.buffer, 4, 1), new Uint8Array(0)];
    for (const chunk of [source.buffer, ...views]) await writer.write(chunk);
    source.fill(0);
    await Promise.all([writer.close(), readable.cancel()]);
    expect(text(await readAll(far))).toBe('abcdefghbcef');
  });

  test.each(['text', null, [1]])('errors with a TypeError for the chunk %j, and so does closed', async (chunk) => {
    const { socket, writable } = await connected();
    const writer = writable.getWriter();
    const error = await failure(writer.write(chunk));
    expect(error).toEqual(typeError(/ArrayBuffer/));
    writer.releaseLock();
    expect(await failure(socket.close())).toBe(error);
  });

  test.each(['close', 'abort'])('%s() sends FIN, and the socket goes on reading', async (method) => {
    const { socket, readable, writable, far } = await connected();
    const writer = writable.getWriter();
    await writer.write(bytes('question'));
    await writer[method]();
    far.end(`answer to ${await readAll(far)}`);
    expect(text(await readToEnd(readable))).toBe('answer to question');
    expect(await socket.closed).toBeUndefined();
  });

  test('close() resolves while unread input holds the socket back', async () => {
    const { readable, writable, far } = await connected();
    await once(far.end('unread'), 'finish');
    const writer = writable.getWriter();
    await Promise.all([writer.write(bytes('request')), writer.close()]);
    await closing(far);
    expect(text(await readToEnd(readable))).toBe('unread');
  });

  test('abort() rejects a stalled write with its reason, and the socket still closes', async () => {
    const { socket, writable, app } = await connected();
    const writer = writable.getWriter();
    const writing = failure(writer.write(noise(32 * MIB)));
    await settled(() => app.stats().bytesSent);
    await writer.abort('enough');
    expect(await writing).toBe('enough');
    writer.releaseLock();
    expect(await socket.close()).toBeUndefined();
  });
});

describe('closed and close()', () => {
  test('closed waits for both streams', async () => {
    const { socket, readable, writable, far } = await connected();
    let done = false;
    socket.closed.then(() => (done = true));
    far.end();
    await readToEnd(readable);
    expect(await settled(() => done)).toBe(false);
    await writable.close();
    expect(await socket.closed).toBeUndefined();
  });

  test('a reset errors a waiting read, a waiting write and closed with one NetworkError', async () => {
    const { socket, readable, writable, far } = await connected();
    const waiting = [readable.getReader().read(), writable.getWriter().write(noise(32 * MIB)), socket.closed];
    far.resetAndDestroy();
    const errors = new Set(await Promise.all(waiting.map(failure)));
    expect([...errors].map(({ name }) => name)).toEqual(['NetworkError']);
    expect(socket.close()).toBe(socket.closed);
  });

  test('close() rejects while opening and while a stream is locked, and harms nothing', async () => {
    const { TCPSocket } = await direct();
    const socket = new TCPSocket('127.0.0.1', (await tcpServer()).port);
    expect((await failure(socket.close())).name).toBe('InvalidStateError');
    const { readable, writable } = await socket.opened;
    for (const lock of [() => readable.getReader(), () => writable.getWriter()]) {
      const holder = lock();
      expect((await failure(socket.close())).name).toBe('InvalidStateError');
      holder.releaseLock();
    }
    expect(await Promise.all([socket.close(), socket.close()])).toEqual([undefined, undefined]);
    expect((await readable.getReader().read()).done).toBe(true);
    expect((await failure(writable.getWriter().write(bytes('x')))).name).toBe('AbortError');
    expect(socket.close()).toBe(socket.closed);
  });

  test.each([false, true])('close() delivers finished writes (writer.close() begun: %s)', async (begun) => {
    const { socket, writable, far } = await connected();
    const sent = noise(4 * MIB);
    const received = readAll(far);
    const writer = writable.getWriter();
    await writer.write(sent);
    const closingWriter = begun && writer.close();
    writer.releaseLock();
    await Promise.all([socket.close(), closingWriter]);
    expect(sha(await received)).toBe(sha(sent));
  });
});
