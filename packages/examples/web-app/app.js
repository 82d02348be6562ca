// A web server in a page, on the Firefox OS socket API. Run it with: portwarden shell packages/examples/web-app
const MAX_HEAD_LENGTH = 8192;
const MAX_LISTED = 20;

const notice = document.getElementById('notice');
const statusLine = document.getElementById('status');
const requests = document.getElementById('requests');

notice.value = localStorage.notice ?? notice.value;
notice.oninput = () => localStorage.setItem('notice', notice.value);

function list(text) {
  requests.prepend(Object.assign(document.createElement('li'), { textContent: text }));
  requests.children[MAX_LISTED]?.remove();
}

function serve(socket) {
  let head = '';
  socket.ondata = ({ data }) => {
    head += data;
    if (head.includes('\r\n\r\n')) {
      const body = new TextEncoder().encode(`${notice.value}\n`);
      socket.send('HTTP/1.1 200 OK\r\nContent-Type: text/plain; charset=utf-8\r\nConnection: close\r\n');
      socket.send(`Content-Length: ${body.length}\r\n\r\n`);
      if (!head.startsWith('HEAD ')) socket.send(body);
      socket.close();
      list(`${socket.host}:${socket.port} ${head.split('\r\n')[0]}`);
    } else if (head.length > MAX_HEAD_LENGTH) {
      socket.close();
    }
  };
}

// Port 0 takes any free port. A reload asks for the same one again.
const server = navigator.mozTCPSocket.listen(Number(sessionStorage.port ?? 0));
server.onconnect = serve;
server.opened.then(({ localPort }) => {
  sessionStorage.port = localPort;
  statusLine.textContent = `Try: curl http://127.0.0.1:${localPort}/`;
}, showFailure);
portwarden.link.closed.then(showFailure);

function showFailure(error) {
  sessionStorage.removeItem('port');
  statusLine.textContent = `Not serving: ${error.message}`;
}
