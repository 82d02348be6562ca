// One UDP socket as both the app and the network see it. A datagram begins with its number, and goes on in a pattern.
import { UdpProxy } from '../child/src/core/udp-proxy.js';
import { LOCAL } from './fake-network.js';
import { matches, pattern } from './pattern.js';

function numbered(number, length) {
  const payload = Buffer.concat([Buffer.alloc(4), pattern(number, 0, length)]);
  payload.writeUInt32BE(number);
  return payload;
}

export class DatagramSocket {
  /** What the app has sent or commanded, in order. */
  items = [];
  lastLeft = -1;
  arrived = 0;
  received = 0;
  lastReceived = -1;
  closes = 0;

  constructor(
    private readonly world,
    readonly port,
    address,
  ) {
    world.datagramSockets.set(port, this);
    this.proxy = UdpProxy.open(
      world.child,
      { address, port },
      {
        datagram: ({ payload }) => {
          const number = this.numberOf(payload);
          world.require(number > this.lastReceived && this.closes === 0, 'a datagram came twice, or out of order');
          this.lastReceived = number;
          this.received++;
        },
        fault: ({ message }) => world.require(false, `a fault that nothing caused: ${message}`),
        close: () => this.closes++,
      },
    );
  }

  numberOf(payload) {
    const number = Buffer.from(payload.subarray(0, 4)).readUInt32BE();
    this.world.require(matches(number, 0, payload.subarray(4)), 'a datagram has wrong bytes');
    return number;
  }

  /** Returns the callback that settles a new item. */
  track(isDatagram) {
    const item = { settled: 0, left: false };
    this.items.push(item);
    return (error) => {
      const { world } = this;
      item.settled++;
      world.require(error || item.left || !isDatagram, 'a datagram that never left was reported as sent');
      const cutShort = ['ECANCELED', 'ERR_LINK_CLOSED'].includes(error?.code) || this.proxy.state === 'closed';
      world.require(!error || !item.left || cutShort, 'a datagram that left was reported as failed');
      if (isDatagram && !error) world.count('datagrams');
    };
  }

  send(host, length) {
    const payload = numbered(this.items.length, length);
    this.proxy.sendDatagram({ host, port: host ? 5000 : 0, payload }, this.track(true));
    payload.fill(0xdd);
  }

  command(command) {
    this.proxy.command(command, this.track(false));
  }

  /** The host sends `payload`. It must stay as it is until the result is called. */
  leaving(payload) {
    const number = this.numberOf(payload);
    this.world.require(number > this.lastLeft, 'a datagram left twice, or out of order');
    this.lastLeft = number;
    this.items[number].left = true;
    return () => this.world.require(this.numberOf(payload) === number, 'a datagram changed while it was being sent');
  }

  arrive(length) {
    const socket = this.world.network.udp.get(this.port);
    if (socket && this.proxy.state === 'open') socket.sink.datagram(numbered(this.arrived++, length), LOCAL, 5000);
  }

  checkDelivered() {
    const { proxy, world } = this;
    const settledOnce = this.items.every(({ settled }) => settled === 1);
    world.require(settledOnce, 'a datagram or command was not settled exactly once');
    world.require(proxy.state === 'open' || proxy.state === 'closed', 'deadlock: a UDP socket is stuck');
    if (proxy.state === 'closed') return;
    world.require(this.received + proxy.dropped === this.arrived, 'a datagram was neither delivered nor counted');
  }
}
