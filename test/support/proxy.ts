import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

type Mode = 'open' | 'holding' | 'dropping';
type Delayer = (step: () => unknown) => void;

/** A loopback TCP proxy in front of a server that the test started, to break the line between it and a client. */
export class TcpProxy {
  /** The target's URL with the proxy's port. */
  url = '';
  /** Bytes that clients sent and the proxy passed on. */
  forwarded = 0;
  /** What the server sent while replies were dropped. */
  dropped = '';
  /** Milliseconds that bytes take to cross, each way. */
  latency = 0;
  private mode: Mode = 'open';
  private readonly sockets = new Set<Socket>();
  private readonly server = createServer((client) => this.accept(client));
  private cutAt = Infinity;
  private lateReply: string | undefined;

  private constructor(private port: number) {}

  static async start(targetUrl: string): Promise<TcpProxy> {
    const url = new URL(targetUrl);
    const proxy = new TcpProxy(Number(url.port));
    await once(proxy.server.listen(0, '127.0.0.1'), 'listening');
    url.port = String((proxy.server.address() as AddressInfo).port);
    proxy.url = url.href.replace(/\/$/, '');
    return proxy;
  }

  /** Breaks every open connection. New ones are accepted. */
  cut() {
    for (const socket of this.sockets) socket.destroy();
  }

  /** Sends new connections to another loopback server. */
  redirect(targetUrl: string) {
    this.port = Number(new URL(targetUrl).port);
  }

  /** Cuts once, when clients have sent this many more bytes. */
  cutAfter(bytes: number) {
    this.cutAt = this.forwarded + bytes;
  }

  /** Passes nothing either way until `restore`, and loses nothing. */
  hold() {
    this.mode = 'holding';
    for (const socket of this.sockets) socket.pause();
  }

  /** Requests arrive and their answers do not. Cut before restoring, since the bytes are gone. */
  dropReplies() {
    this.mode = 'dropping';
    this.dropped = '';
  }

  /** The next reply that contains `text` is kept until the server closes, and arrives with all that came after it. */
  delayUntilClosed(text: string) {
    this.lateReply = text;
  }

  restore() {
    this.mode = 'open';
    for (const socket of this.sockets) socket.resume();
  }

  async close() {
    this.cut();
    await new Promise((resolve) => this.server.close(resolve));
  }

  private accept(client: Socket) {
    const upstream = connect(this.port, '127.0.0.1');
    const [toServer, toClient] = [this.delayer(), this.delayer()];
    client.on('data', (bytes) => {
      toServer(() => upstream.write(bytes));
      if ((this.forwarded += bytes.length) < this.cutAt) return;
      this.cutAt = Infinity;
      this.cut();
    });
    const late: Buffer[] = [];
    upstream.on('data', (bytes) => {
      if (this.mode === 'dropping') this.dropped = (this.dropped + bytes).slice(-1_000_000);
      else if (late.length > 0) late.push(bytes);
      else if (this.lateReply && bytes.includes(this.lateReply)) {
        this.lateReply = undefined;
        late.push(bytes);
      } else toClient(() => client.write(bytes));
    });
    upstream.on('end', () => late.length > 0 && toClient(() => client.write(Buffer.concat(late))));
    this.watch(client, upstream, toServer);
    this.watch(upstream, client, toClient);
  }

  /** Does each step after the latency, and in order even if that changes. */
  private delayer(): Delayer {
    let last: Promise<unknown> | undefined;
    return (step) => {
      if (!last && this.latency === 0) return void step();
      const done = Promise.all([last, sleep(this.latency)]).then(() => {
        if (last === done) last = undefined;
        step();
      });
      last = done;
    };
  }

  private watch(socket: Socket, peer: Socket, toPeer: Delayer) {
    this.sockets.add(socket.setNoDelay());
    if (this.mode === 'holding') socket.pause();
    socket.on('error', () => peer.destroy());
    socket.on('close', () => {
      this.sockets.delete(socket);
      toPeer(() => peer.end());
    });
  }
}
