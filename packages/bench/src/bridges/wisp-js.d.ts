declare module '@mercuryworkshop/wisp-js/client' {
  interface Stream {
    /** How many more packets the server will take. */
    buffer_size: number;
    onmessage(bytes: Uint8Array): void;
    continue_received(bufferSize: number): void;
    send(bytes: Uint8Array): void;
    close(): void;
  }
  export const client: {
    ClientConnection: new (
      url: string,
    ) => {
      ws: { bufferedAmount: number };
      onopen(): void;
      create_stream(host: string, port: number, type: 'tcp' | 'udp'): Stream;
    };
  };
}

declare module '@mercuryworkshop/wisp-js/server' {
  export const server: { options: { allow_loopback_ips: boolean }; routeRequest(...upgrade: unknown[]): void };
  export const logging: { NONE: number; set_level(level: number): void };
}
