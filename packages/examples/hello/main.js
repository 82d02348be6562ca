// A web server on navigator.mozTCPSocket, in a process that has no network of its own.
const server = navigator.mozTCPSocket.listen(Number(process.argv[2] ?? 8080));

server.onconnect = (socket) => {
  let tail = '';
  socket.ondata = ({ data }) => {
    tail = tail.slice(-3) + data;
    if (!tail.includes('\r\n\r\n')) return;
    const body = `Hello from the sandbox, ${socket.host}\n`;
    socket.send(`HTTP/1.1 200 OK\r\nContent-Length: ${body.length}\r\nConnection: close\r\n\r\n${body}`);
    socket.close();
  };
};

server.opened.then(
  ({ localPort }) => console.log(`http://127.0.0.1:${localPort}/`),
  (error) => {
    console.error(error.message);
    process.exitCode = 1;
  },
);
