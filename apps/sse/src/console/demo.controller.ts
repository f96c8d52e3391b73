/** Serves the route that starts the demo agent. */
import { Controller, HttpCode, Post, type BeforeApplicationShutdown } from '@nestjs/common';
import { ApiPropertyOptional, ApiTags } from '@nestjs/swagger';
import { IsBoolean, IsOptional } from 'class-validator';
import { DEMO_START, demoAgent, demoRunId } from '#libs/demo';
import { connect, type Feed, type Run } from '#libs/emitter';
import { checkRunOptions, messageOf, RunfeedError } from '#libs/events';
import { RunLog } from '#libs/log';
import { Settings, Logger } from '#libs/runtime';
import { CredentialOf, Needs } from '../access/access.guard.js';
import { Field, Operation, Returns } from '../api-docs/decorators.js';
import { NAME } from '../api-docs/schemas.js';
import { keyFor, type Credential } from '../credentials/credential.js';
import { JsonBody } from '../http/json-body.js';
import { Quotas } from '../limits/quotas.js';

/** Milliseconds a word: slow enough to reload in mid-answer. */
const PACE = 90;
const APPROVAL_TIMEOUT = 10 * 60_000;
const CLOSE_TIMEOUT = 1_000;

class DemoBody {
  @IsOptional()
  @IsBoolean()
  @ApiPropertyOptional({ description: 'Whether it first asks for approval.' })
  approval?: boolean;
}

class StartedDemo {
  @Field(NAME) run_id!: string;
}

/** Runs the demo agent in this process, through the emitter like any other agent. */
@ApiTags('Service')
@Controller('v1/demo')
export class DemoController implements BeforeApplicationShutdown {
  private feed: Promise<Feed> | undefined;

  constructor(
    private readonly settings: Settings,
    private readonly logger: Logger,
    private readonly log: RunLog,
    private readonly quotas: Quotas,
  ) {}

  @Post()
  @HttpCode(202)
  @Needs('root')
  @Operation('startDemo', 'Run the demo agent in the server')
  @Returns(202, 'It has begun.', StartedDemo)
  async start(
    @CredentialOf() credential: Credential,
    @JsonBody(DemoBody) { approval }: DemoBody,
  ): Promise<StartedDemo> {
    const id = demoRunId();
    const feed = await this.connected();
    // The agent writes over NATS, where no limit applies, so its run is admitted here.
    const key = keyFor(credential, id);
    const unlessRepeated = this.quotas.admission(credential, key, []);
    await this.log.append(key, { events: [], options: checkRunOptions(DEMO_START), unlessRepeated });
    feed
      .run({ id, tenant: credential.tenant, ...DEMO_START }, approval ? askFirst : answer)
      .catch((error) => this.logger.info({ run_id: id, reason: messageOf(error) }, 'demo stopped'));
    return { run_id: id };
  }

  /** Closing the feed fails the demos under way, so that none stays running. */
  /** Not `onModuleDestroy`: Nest calls that a module at a time, so this wait would keep streams open. */
  async beforeApplicationShutdown(): Promise<void> {
    await this.feed?.then((feed) => feed.close({ timeout: CLOSE_TIMEOUT })).catch(() => undefined);
  }

  private connected(): Promise<Feed> {
    // Refusals reject `feed.run()`, so there is no need for a warning as well.
    return (this.feed ??= connect({ url: this.settings.natsUrl, onError: () => undefined }).catch((error) => {
      this.feed = undefined;
      throw new RunfeedError('unavailable', `The demo cannot start: ${messageOf(error)}`);
    }));
  }
}

function answer(run: Run): Promise<object> {
  return run.step('answer', () => demoAgent(run, PACE));
}

async function askFirst(run: Run): Promise<object> {
  const question = { prompt: 'May I run a sieve over the first million numbers?', timeout: APPROVAL_TIMEOUT };
  if (await run.step('ask', () => run.approve(question))) return answer(run);
  run.message('Understood. I have not run it.');
  return { approved: false };
}
