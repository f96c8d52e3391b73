// The first thing one would write: Nest's @Sse, a JetStream consumer per viewer and a message per event.
import 'reflect-metadata';
import { Body, Controller, Module, Param, Post, Sse, type MessageEvent } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { connect, StorageType } from 'nats';
import { Observable } from 'rxjs';

const { host, username, password } = new URL(process.env.NATS_URL!);
const nats = await connect({ servers: host, user: username, pass: password });
await (await nats.jetstreamManager()).streams.add({ name: 'RUNS', subjects: ['runs.*'], storage: StorageType.File });
const jetstream = nats.jetstream({ timeout: 60_000 });

@Controller('runs/:id')
class RunsController {
  @Post()
  async publish(@Param('id') id: string, @Body() body: object): Promise<object> {
    const acks = await Promise.all(
      [body].flat().map((event) => jetstream.publish(`runs.${id}`, JSON.stringify(event))),
    );
    return { sequence: acks.at(-1)!.seq };
  }

  @Sse()
  stream(@Param('id') id: string): Observable<MessageEvent> {
    return new Observable((subscriber) => {
      const consuming = jetstream.consumers.get('RUNS', { filterSubjects: `runs.${id}` }).then((consumer) =>
        consumer.consume({
          callback: (message) => subscriber.next({ id: String(message.seq), data: message.json<object>() }),
        }),
      );
      consuming.catch((error: unknown) => subscriber.error(error));
      return () => void consuming.then((messages) => messages.stop()).catch(() => undefined);
    });
  }
}

@Module({ controllers: [RunsController] })
class PlainModule {}

await (await NestFactory.create(PlainModule, { logger: false })).listen(Number(process.env.PORT), '127.0.0.1');
console.log('listening');
