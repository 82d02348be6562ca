/** Tells Node how a dial ended, so that its own code makes the events and the error. */
import type { SocketError } from '../../../../protocol/src/index.js';
import { errnoOf, failed, nodeError } from '../errors.js';
import type { ConnectRequest, InnerSocket } from './internals.js';

export function reportDial(socket: InnerSocket, request: ConnectRequest, error: SocketError | undefined): void {
  const complete = (status: number): void => request.oncomplete?.(status, socket._handle, request, true, true);
  if (!error) {
    complete(0);
  } else if (error.syscall === 'bind') {
    socket.destroy(nodeError(error, 'bind', request.localAddress, request.localPort));
  } else if (errnoOf(error.code) !== undefined) {
    complete(failed(error.code));
  } else if (socket.autoSelectFamilyAttemptedAddresses) {
    // Node goes on to the next address. It can only make system errors, so its error is put right as it passes.
    const { name, code, message } = error;
    socket.prependOnceListener('connectionAttemptFailed', (_address, _port, _family, made) =>
      Object.assign(made, { name, code, message, errno: undefined }),
    );
    complete(failed('EACCES'));
  } else {
    socket.destroy(nodeError(error, 'connect'));
  }
}
