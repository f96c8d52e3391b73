// This module stands in for your app's sign-in. It believes anybody: /sign-in/NAME makes the browser that user.
import { Router, type Request } from 'express';

export function userOf(request: Request): string {
  return /(?:^|; )example_user=([\w-]{1,64})(?:;|$)/.exec(request.headers.cookie ?? '')?.[1] ?? 'demo';
}

export const signIn = Router().get('/sign-in/:user', ({ params: { user } }, response) => {
  if (/^[\w-]{1,64}$/.test(user)) response.cookie('example_user', user, { sameSite: 'lax' }).redirect('/');
  else response.status(400).send('A user name is up to 64 letters, digits, dashes and underscores.');
});
