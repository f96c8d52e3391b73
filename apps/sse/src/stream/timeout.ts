/** Dockrion's `timeout` parameter limits how long one connection lasts. The run goes on. */
import { endWith, map, merge, takeWhile, timer, type Observable } from 'rxjs';

const TIMED_OUT = 'event: timeout\ndata: {"message":"Connection timeout"}\n\n';
const FINISHED = '\0';

export function withTimeout(frames: Observable<Buffer | string>, seconds: number): Observable<Buffer | string> {
  return merge(frames.pipe(endWith(FINISHED)), timer(seconds * 1000).pipe(map(() => TIMED_OUT))).pipe(
    takeWhile((frame) => frame !== FINISHED),
    takeWhile((frame) => frame !== TIMED_OUT, true),
  );
}
