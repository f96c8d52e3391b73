/** Shows the persister that agents can reach this instance. While none is up, their silence does not fail their runs. */
import { Injectable, type OnApplicationBootstrap, type OnModuleDestroy } from '@nestjs/common';
import type { Subscription } from 'rxjs';
import { RunLog } from '#libs/log';

@Injectable()
export class Heartbeat implements OnApplicationBootstrap, OnModuleDestroy {
  private sending: Subscription | undefined;

  constructor(private readonly log: RunLog) {}

  onApplicationBootstrap(): void {
    this.sending = this.log.heartbeats.send();
  }

  onModuleDestroy(): void {
    this.sending?.unsubscribe();
  }
}
