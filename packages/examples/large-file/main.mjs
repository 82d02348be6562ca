// Sends a file of any size in constant memory: when send() returns false, it stops reading until `drain`.
import { createReadStream } from 'node:fs';

const [path, host, port] = process.argv.slice(2);
if (!port) fail('the arguments are FILE HOST PORT');

function fail(message) {
  console.error(message);
  process.exit(1);
}

const socket = navigator.mozTCPSocket.open(host, Number(port));
socket.onerror = ({ message }) => fail(message);

socket.onopen = () => {
  const file = createReadStream(path);
  let mostWaiting = 0;
  let whole = false;
  file.on('error', ({ message }) => fail(message));
  file.on('data', (chunk) => {
    if (socket.readyState !== 'open') return;
    if (!socket.send(chunk)) file.pause();
    mostWaiting = Math.max(mostWaiting, socket.bufferedAmount);
  });
  socket.ondrain = () => file.resume();
  file.on('end', () => {
    whole = socket.readyState === 'open';
    // This delivers all that is still waiting, and then fires `close`.
    socket.close();
  });
  socket.onclose = () => {
    if (!whole) fail('the peer closed the connection before the end of the file');
    console.log(`sent ${file.bytesRead} bytes; at most ${mostWaiting} were waiting at once`);
  };
};
