// Multicast and broadcast, for Direct Sockets and for Gecko's UDPSocket. Each test runs the host and a sandboxed app
// in a network namespace of its own, so no datagram can leave. The far ends are plain `node:dgram` sockets.
import { manifestWith } from '../../testing/manifests.js';
import { CLI, makeApp, run } from '../../testing/processes.js';
import { examples } from './direct/programs.js';

/** `lo` hands back whatever is sent. IPv6 and 239.200.0.0/16 use a real wire: a veth pair with both ends inside. */
const NETWORK = `set -e
ip link set lo up multicast on
ip address add 192.0.2.1/24 broadcast + dev lo
ip address add 192.0.2.2/24 dev lo
ip route add 224.0.0.0/4 dev lo src 192.0.2.1
ip route add 255.255.255.255 dev lo src 192.0.2.1
ip link add near type veth peer name far
ip link set near up
ip link set far up
ip address add 2001:db8::1/64 dev near nodad
ip address add 2001:db8::2/64 dev near nodad
ip -6 route add multicast ff00::/8 dev near table local metric 1
ip address add 198.51.100.1/24 dev near
ip route add 239.200.0.0/16 dev near src 198.51.100.1
exec "$@"`;

const GRANTS = {
  bind: ['0.0.0.0:*', '[::]:*'],
  send: ['239.0.0.0/8:*', '[ff05::1234]:*', '192.0.2.0/24:*', '255.255.255.255:*'],
  multicast: ['239.0.0.0/8', '232.1.1.1', 'ff05::1234', 'ff35::1234'],
};

/**
 * Runs beside the host. It starts the command, and does what each line of the app's output asks:
 * `send` a datagram from an address, `listen` on a port and report what comes, or read the kernel's tables.
 */
function neighbour() {
  const dgram = require('node:dgram');
  const { once } = require('node:events');
  const { readFileSync } = require('node:fs');
  const app = require('node:child_process').spawn(process.execPath, process.argv.slice(1), {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  app.on('close', (code) => process.exit(code ?? 1));
  const open = async (address, port) => {
    const socket = dgram.createSocket({ type: address.includes(':') ? 'udp6' : 'udp4', reuseAddr: true });
    await once(socket.bind(port, address), 'listening');
    socket.setBroadcast(true);
    return socket;
  };
  const heard = [];
  const actions = {
    async send(text, to, port, from) {
      const socket = await open(from, 0);
      await new Promise((resolve, reject) =>
        socket.send(text, port, to, (error) => (error ? reject(error) : resolve())),
      );
      socket.close();
    },
    async listen(address, port, group) {
      const socket = await open(address, port);
      if (group) socket.addMembership(group);
      socket.on('message', (data) => heard.push(String(data)));
    },
    async heardUntil(last) {
      while (!heard.includes(last)) await new Promise((resolve) => setTimeout(resolve, 5));
      return heard.splice(0);
    },
    memberships: () => readFileSync('/proc/net/igmp', 'utf8').match(/\b[\dA-F]{6}EF\b/g) ?? [],
    wireBytes: () => Number(/far: *(\d+)/.exec(readFileSync('/proc/net/dev', 'utf8'))[1]),
    report: (result) => console.log(JSON.stringify(result)),
  };
  require('node:readline')
    .createInterface({ input: app.stdout })
    .on('line', async (line) => {
      const [action, ...args] = JSON.parse(line);
      app.stdin.write(`${JSON.stringify((await actions[action](...args)) ?? null)}\n`);
    });
}

/** The app's side of that. `scenario` gets `ask`, and what it returns is the test's result. */
async function play(scenario) {
  const answers = require('node:readline').createInterface({ input: process.stdin })[Symbol.asyncIterator]();
  const ask = async (...request) => {
    console.log(JSON.stringify(request));
    return JSON.parse((await answers.next()).value);
  };
  // A datagram that never comes fails the test here, and leaves no process behind.
  setTimeout(() => process.exit(2), 30_000);
  await ask('report', await scenario(ask));
  process.exit(0);
}

async function inNamespace(socket_globals, scenario, { input = null, grants = GRANTS } = {}) {
  const source = `(${play})((ask) => (${scenario})(ask, ${JSON.stringify(input)}))`;
  const app = makeApp(source, { manifest: { ...manifestWith(undefined, grants), socket_globals } });
  const command = [process.execPath, '-e', `(${neighbour})()`, CLI, 'run', app, '--no-prompt'];
  const { code, stdout, stderr } = await run('unshare', ['-rn', 'sh', '-c', NETWORK, 'sh', ...command]);
  if (code !== 0) throw new Error(`exit code ${code}:\n${stderr}`);
  return JSON.parse(stdout);
}

const IPV4 = { any: '0.0.0.0', group: '239.1.2.3', specific: '232.1.1.1', one: '192.0.2.1', two: '192.0.2.2' };
const IPV6 = { any: '::', group: 'ff05::1234', specific: 'ff35::1234', one: '2001:db8::1', two: '2001:db8::2' };
const FAMILIES = [
  ['IPv4', IPV4],
  ['IPv6', IPV6],
];

// To show that a datagram is not heard, a test sends it and then one that is: they arrive in the order of sending.
describe('Direct Sockets', () => {
  test.each(FAMILIES)('%s: a group is heard between joinGroup and leaveGroup', async (_, input) => {
    const scenario = async (ask, { any, group, one }) => {
      const { readable, multicastController: groups } = await new UDPSocket({ localAddress: any, localPort: 5000 })
        .opened;
      const reader = readable.getReader();
      const next = async () => Buffer.from((await reader.read()).value.data).toString();
      const log = [];
      const look = async () => {
        await ask('send', 'to the group', group, 5000, one);
        if (groups.joinedGroups.length === 0) await ask('send', 'to the socket', one, 5000, one);
        log.push([await next(), groups.joinedGroups]);
      };
      await look();
      const joining = groups.joinGroup(group.toUpperCase());
      log.push(groups.joinedGroups);
      await joining;
      await look();
      log.push(await groups.joinGroup(group).catch(({ name }) => name));
      const leaving = groups.leaveGroup(group);
      log.push(await groups.leaveGroup(group).catch(({ name }) => name));
      await leaving;
      await look();
      return log;
    };
    expect(await inNamespace('direct', scenario, { input })).toEqual([
      ['to the socket', []],
      [],
      ['to the group', [input.group]],
      'InvalidStateError',
      'InvalidStateError',
      ['to the socket', []],
    ]);
  });

  test.each(FAMILIES)('%s: a source-specific membership hears only its source', async (_, input) => {
    const scenario = async (ask, { any, group, specific, one, two }) => {
      const { readable, multicastController: groups } = await new UDPSocket({ localAddress: any, localPort: 5000 })
        .opened;
      await groups.joinGroup(specific, { sourceAddress: two });
      await groups.joinGroup(group);
      for (const from of [one, two]) await ask('send', 'hello', specific, 5000, from);
      const { remoteAddress } = (await readable.getReader().read()).value;
      const joined = groups.joinedGroups;
      const withoutSource = await groups.leaveGroup(specific).catch(({ name }) => name);
      await groups.leaveGroup(specific, { sourceAddress: two });
      return { remoteAddress, joined, frozen: Object.isFrozen(joined), withoutSource, left: groups.joinedGroups };
    };
    expect(await inNamespace('direct', scenario, { input })).toEqual({
      remoteAddress: input.two,
      joined: [{ groupAddress: input.specific, sourceAddress: input.two }, input.group],
      frozen: true,
      withoutSource: 'InvalidStateError',
      left: [input.group],
    });
  });

  test('a denied join never reaches the kernel, a failed one is a NetworkError, and close() leaves all', async () => {
    const scenario = async (ask) => {
      const socket = new UDPSocket({ localAddress: '0.0.0.0' });
      const { multicastController: groups } = await socket.opened;
      const join = (group) => groups.joinGroup(group).catch(({ name, code }) => [name, code]);
      const outcomes = [await join('239.9.9.9'), await join('ff05::1234'), await join('239.1.2.3')];
      const state = async () => [groups.joinedGroups, await ask('memberships')];
      const before = await state();
      await socket.close();
      return { outcomes, before, after: await state() };
    };
    const grants = { ...GRANTS, multicast: ['239.1.2.3', 'ff05::1234'] };
    expect(await inNamespace('direct', scenario, { grants })).toEqual({
      outcomes: [['NotAllowedError', 'ERR_ACCESS_DENIED'], ['NetworkError', expect.stringMatching(/^E/)], null],
      before: [['239.1.2.3'], ['030201EF']],
      after: [[], []],
    });
  });

  test('two sockets that share a port both hear the group', async () => {
    const scenario = async (ask) => {
      const options = { localAddress: '0.0.0.0', localPort: 5000, multicastAllowAddressSharing: true };
      const infos = await Promise.all([new UDPSocket(options).opened, new UDPSocket(options).opened]);
      for (const { multicastController } of infos) await multicastController.joinGroup('239.1.2.3');
      await ask('send', 'both', '239.1.2.3', 5000, '192.0.2.1');
      const reads = await Promise.all(infos.map(({ readable }) => readable.getReader().read()));
      return reads.map(({ value }) => Buffer.from(value.data).toString());
    };
    expect(await inNamespace('direct', scenario)).toEqual(['both', 'both']);
  });

  test.each([
    ['0.0.0.0', '239.200.0.1'],
    ['::', 'ff05::1234'],
  ])('multicastLoopback decides whether a listener on %s hears this machine', async (any, group) => {
    const scenario = async (ask, [any, group]) => {
      await ask('listen', any, 5000, group);
      for (const multicastLoopback of [false, undefined, true]) {
        const { writable } = await new UDPSocket({ remoteAddress: group, remotePort: 5000, multicastLoopback }).opened;
        await writable.getWriter().write({ data: Buffer.from(String(multicastLoopback)) });
      }
      return ask('heardUntil', 'true');
    };
    expect(await inNamespace('direct', scenario, { input: [any, group] })).toEqual(['undefined', 'true']);
  });

  test('a multicastTimeToLive of 0 keeps a datagram off the wire', async () => {
    const scenario = async (ask) => {
      await ask('listen', '0.0.0.0', 5000, '239.200.0.1');
      const onTheWire = [];
      for (const multicastTimeToLive of [0, undefined]) {
        const peer = { remoteAddress: '239.200.0.1', remotePort: 5000 };
        const { writable } = await new UDPSocket({ ...peer, multicastTimeToLive }).opened;
        // The kernel's own chatter on the wire is far smaller than this datagram.
        await writable.getWriter().write({ data: new Uint8Array(50_000) });
        onTheWire.push((await ask('wireBytes')) > 50_000);
      }
      return onTheWire;
    };
    expect(await inNamespace('direct', scenario)).toEqual([false, true]);
  });

  test('the example in the manual prints what it says', async () => {
    const { source, output } = examples().find((example) => example.multicast);
    const scenario = `async () => {
      const lines = [];
      const console = { log: (...words) => lines.push(words.join(' ')) };
      ${source}
      return lines;
    }`;
    expect(await inNamespace('direct', scenario)).toEqual(output);
  });

  test("a socket on :: sends in the IP version of a message's dnsQueryType, and ipv6Only hears no IPv4", async () => {
    const scenario = async (ask) => {
      const dual = await new UDPSocket({ localAddress: '::', localPort: 5000 }).opened;
      const only = await new UDPSocket({ localAddress: '::', localPort: 5001, ipv6Only: true }).opened;
      const [reader, writer] = [dual.readable.getReader(), dual.writable.getWriter()];
      const senders = [];
      for (const dnsQueryType of ['ipv4', 'ipv6']) {
        await writer.write({ data: new Uint8Array(1), remoteAddress: 'localhost', remotePort: 5000, dnsQueryType });
        senders.push((await reader.read()).value.remoteAddress);
      }
      for (const address of ['127.0.0.1', '::1']) await ask('send', 'hello', address, 5001, address);
      return [...senders, (await only.readable.getReader().read()).value.remoteAddress];
    };
    const grants = { ...GRANTS, send: ['localhost:*'] };
    expect(await inNamespace('direct', scenario, { grants })).toEqual(['127.0.0.1', '::1', '::1']);
  });

  test('broadcasts are heard, and sent where a grant covers the address', async () => {
    const scenario = async (ask) => {
      await ask('listen', '0.0.0.0', 5001);
      const { readable, writable } = await new UDPSocket({ localAddress: '0.0.0.0', localPort: 5000 }).opened;
      await ask('send', 'anyone?', '192.0.2.255', 5000, '192.0.2.2');
      const { remoteAddress } = (await readable.getReader().read()).value;
      const writer = writable.getWriter();
      const send = (to, remotePort) => writer.write({ data: Buffer.from(to), remoteAddress: to, remotePort });
      await send('192.0.2.255', 5001);
      await send('255.255.255.255', 5001);
      const denied = await send('255.255.255.255', 5002).catch(({ name }) => name);
      return [remoteAddress, await ask('heardUntil', '255.255.255.255'), denied];
    };
    const grants = { ...GRANTS, send: ['192.0.2.255:5001', '255.255.255.255:5001'] };
    expect(await inNamespace('direct', scenario, { grants })).toEqual([
      '192.0.2.2',
      ['192.0.2.255', '255.255.255.255'],
      'NotAllowedError',
    ]);
  });
});

describe("Gecko's UDPSocket", () => {
  test.each(FAMILIES)('%s: a join made while opening is heard until the leave', async (_, input) => {
    const scenario = async (ask, { any, group, one }) => {
      const socket = new UDPSocket({ localAddress: any, localPort: 5000, loopback: true });
      socket.joinMulticastGroup(group);
      await socket.opened;
      const next = () =>
        new Promise((resolve) => (socket.onmessage = ({ data }) => resolve(Buffer.from(data).toString())));
      // Joins, leaves and sends are carried out in order, so the socket is its own far end.
      socket.send('joined', group, 5000);
      const first = await next();
      const second = next();
      await ask('send', 'from a neighbour', group, 5000, one);
      await second;
      socket.leaveMulticastGroup(group);
      socket.send('left', group, 5000);
      socket.send('to the socket', one, 5000);
      return [first, await second, await next()];
    };
    const grants = { ...GRANTS, send: [...GRANTS.send, '[2001:db8::1]:*'] };
    expect(await inNamespace('moz', scenario, { input, grants })).toEqual([
      'joined',
      'from a neighbour',
      'to the socket',
    ]);
  });

  test('a denied join fires error, and the socket stays open', async () => {
    const scenario = async (ask) => {
      const socket = new UDPSocket({ localAddress: '0.0.0.0' });
      socket.joinMulticastGroup('239.9.9.9');
      const { data } = await new Promise((resolve) => (socket.onerror = resolve));
      return [data.name, data.message, socket.readyState, await ask('memberships')];
    };
    const grants = { ...GRANTS, multicast: ['239.1.2.3'] };
    expect(await inNamespace('moz', scenario, { grants })).toEqual([
      'SecurityError',
      expect.stringContaining('239.9.9.9'),
      'open',
      [],
    ]);
  });

  test('loopback is off by default', async () => {
    const scenario = async (ask) => {
      await ask('listen', '0.0.0.0', 5000, '239.200.0.1');
      for (const loopback of [undefined, true]) {
        const socket = new UDPSocket({ loopback });
        await socket.opened;
        socket.send(String(loopback), '239.200.0.1', 5000);
        await socket.close();
      }
      return ask('heardUntil', 'true');
    };
    expect(await inNamespace('moz', scenario)).toEqual(['true']);
  });

  test('it broadcasts unless the broadcast option is false', async () => {
    const scenario = async (ask) => {
      await ask('listen', '0.0.0.0', 5000);
      const [quiet, loud] = [new UDPSocket({ broadcast: false }), new UDPSocket()];
      await Promise.all([quiet.opened, loud.opened]);
      quiet.send('quiet', '192.0.2.255', 5000);
      const { data } = await new Promise((resolve) => (quiet.onerror = resolve));
      loud.send('loud', '192.0.2.255', 5000);
      return [data.code, await ask('heardUntil', 'loud')];
    };
    expect(await inNamespace('moz', scenario)).toEqual(['EACCES', ['loud']]);
  });
});
