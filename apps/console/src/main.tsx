// This module is the entry point of the console, the web page for looking at runs and webhooks.
import { render } from 'preact';
import { App } from './app.js';
import { ignoreRepeatedGestures } from './shared/gestures.js';
import { takeKeyFromLink } from './stored-key.js';
import { applyTheme } from './theme.js';

takeKeyFromLink();
// Pasting the link into an open console changes only the fragment, and loads nothing.
addEventListener('hashchange', () => takeKeyFromLink() && location.reload());
applyTheme();
ignoreRepeatedGestures();
render(<App />, document.getElementById('app')!);
