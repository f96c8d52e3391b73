// This module writes a run as the stream of a LangGraph server, which `useStream` reads. agents/langgraph reads one.
import type { OutputFormat, StatefulStage } from '../../core/format.js';
import { withState } from '../../core/stage.js';
import { implied } from '../../core/texts.js';
import { objectOf } from '../../core/values.js';
import { GraphRun, type Thread } from './graph-run.js';
import { answersIn } from './interrupts.js';
import { joinValues, NO_VALUES, type Values } from './thread.js';

export const useStream: OutputFormat = /* @__PURE__ */ formatFor({ earlier: NO_VALUES });

function formatFor(thread: Thread): OutputFormat {
  return {
    name: 'langgraph',
    typeField: 'event',
    stages: () => [stageFor(thread)],
    write: ({ type, data }) => ({ event: type, data: data.value }),
    frameFields: ({ event }) => `event: ${String(event)}\n`,
    frameData: ({ data }) => data,
    closing: 'event: end\ndata: null\n\n',
    interruption: (code, message) => ({ error: code, message }),
    interruptionFrame: 'error',
    answering: ({ input }) => formatFor({ ...thread, input }),

    answersIn({ command }) {
      const { resume } = objectOf(command);
      return resume === undefined ? undefined : (open, everAsked) => answersIn(resume, open, everAsked);
    },

    chat: {
      isSummary: ({ event, data }) => event === 'values' && objectOf(data).messages !== undefined,
      after(runs) {
        const earlier = runs.reduce((all, [runId, { data }]) => joinValues(all, data as Values, runId), NO_VALUES);
        return formatFor({ ...thread, earlier });
      },
    },
  };
}

function stageFor(thread: Thread): StatefulStage {
  const state = { run: new GraphRun() };
  const stage = withState(state, (event) =>
    state.run
      .take(event, thread)
      .map((frame) => ({ ...implied(event, frame.event, { value: frame.data }), standsFor: event.type })),
  );
  return Object.assign(stage, { reopening: () => state.run.reopening(thread), waiting: () => state.run.interrupts() });
}
