// These are the agent's tools. Both only pretend.
import { setTimeout as delay } from 'node:timers/promises';
import { tool } from 'ai';
import { z } from 'zod';

export const tools = {
  findTrains: tool({
    description: 'Finds the trains to a city.',
    inputSchema: z.object({ to: z.string() }),
    async execute(_input, { abortSignal: signal }) {
      // A test decides how long the search takes, by when it answers at TIMETABLE_URL.
      const { TIMETABLE_URL } = process.env;
      await (TIMETABLE_URL ? fetch(TIMETABLE_URL, { signal }) : delay(1000, undefined, { signal }));
      return { departures: ['08:25', '12:03', '16:25'] };
    },
  }),
  bookTicket: tool({
    description: 'Books a seat on a train.',
    inputSchema: z.object({ to: z.string(), departure: z.string() }),
    needsApproval: true,
    execute: () => ({ coach: 4, seat: 31 }),
  }),
};
