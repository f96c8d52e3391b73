// This module turns the settings into what the log is opened with, for the apps and the checks alike.
import type { LogOptions } from '#libs/log';
import type { Settings } from './settings.js';

export function logOptions(url: string, settings: Settings): LogOptions {
  return {
    url,
    ...settings.natsSecurity,
    ...settings.naming,
    settings: { replicas: settings.natsReplicas, streams: settings.natsStreams, maxBytes: settings.logMaxBytes },
  };
}
