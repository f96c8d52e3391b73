import { connect, type Socket } from 'node:net';

const shared = Buffer.alloc(256 * 1024);

/** A bare socket: on two cores, what an HTTP library costs the load generator is taken from what it measures. */
export function open(port: number, onBytes: (bytes: Buffer) => void): Socket {
  const callback = (length: number): boolean => (onBytes(shared.subarray(0, length)), true);
  return connect({ host: '127.0.0.1', port, noDelay: true, onread: { buffer: shared, callback } });
}

export function requestHead(method: string, path: string, headers = ''): string {
  return `${method} ${path} HTTP/1.1\r\nHost: 127.0.0.1\r\n${headers}`;
}
