/** The little that a workload needs of a contender. Each adapter uses its API as that API's own docs would. */

export interface Wire {
  /** False: wait for `drain`. */
  send(bytes: Uint8Array<ArrayBuffer>): boolean;
  close(): void;
}

export interface Handlers {
  data(bytes: Uint8Array): void;
  drain?(): void;
}

export interface Bridge {
  /** `buffer`, in bytes, raises the API's own watermark. */
  connect(port: number, handlers: Handlers, buffer?: number): Promise<Wire>;
  /** Resolves to the port. */
  listen?(accept: (wire: Wire) => Handlers): Promise<number>;
  /** As `listen`, with `node:http`. */
  serveHttp?(body: string): Promise<number>;
  /** A connected UDP socket. */
  udp(port: number, handlers: Handlers): Promise<Wire>;
}

export const HOST = '127.0.0.1';
