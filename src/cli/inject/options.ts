import type { PodFiles } from './pod-files.js';

/** What is not given stays as an earlier run left it. */
export interface InjectOptions {
  readonly image?: string;
  /** The names of the workloads to protect; by default all. */
  readonly only?: readonly string[];
  readonly files?: PodFiles;
  readonly baseline?: PodFiles;
  /** Container ports that postern is not asked about. */
  readonly skipPorts?: readonly number[];
  /** The access-log providers to keep beside postern's. */
  readonly accessLogs?: readonly string[];
  /** The most Checks that a proxy may have in flight. */
  readonly maxChecks?: number;
  /** Whether the proxy sends request bodies. */
  readonly body?: boolean;
}
