// Sends at a steady rate, as a live stream does. The clock says how much is due, so late timers cause no drift.
// While the peer cannot keep up, what falls due is skipped: a queue would only grow, and arrive stale.
const TICK_MS = 20;

const [host, ...numbers] = process.argv.slice(2);
const [port, rate, seconds] = numbers.map(Number);
if (![port, rate, seconds].every((number) => Number.isFinite(number) && number > 0))
  fail('the arguments are HOST PORT BYTES-PER-SECOND SECONDS');

function fail(message) {
  console.error(message);
  process.exit(1);
}

// `bufferedAmount` counts what the kernel has not taken yet, so this is how far behind the stream may fall.
const mostWaiting = Math.ceil(rate / 4);
const total = Math.round(rate * seconds);
const socket = navigator.mozTCPSocket.open(host, port);
socket.onerror = ({ message }) => fail(message);

socket.onopen = () => {
  const began = performance.now();
  let sent = 0;
  let skipped = 0;
  const timer = setInterval(() => {
    if (socket.readyState !== 'open') return;
    const due = Math.min(total, Math.floor(((performance.now() - began) * rate) / 1000)) - sent - skipped;
    const size = Math.min(due, mostWaiting - socket.bufferedAmount);
    if (size > 0) socket.send(new Uint8Array(size).fill(0x2e));
    sent += size;
    skipped += due - size;
    if (sent + skipped < total) return;
    console.log(`sent ${sent} bytes and skipped ${skipped} in ${Math.floor(performance.now() - began)} ms`);
    socket.close();
  }, TICK_MS);
  socket.onclose = () => {
    clearInterval(timer);
    if (sent + skipped < total) fail('the peer closed the connection early');
  };
};
