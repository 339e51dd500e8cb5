// The package's public interface.
export {
  type Configuration,
  ConfigurationError,
  type LoadOptions,
  loadConfiguration,
} from './compile/load.js';
export type { Finding } from './config/findings.js';
export type { ContextOptions as DecideOptions } from './core/context.js';
export { decide } from './core/decide.js';
export type { Allowed, Decision, Refused } from './core/decision.js';
export type { Denial, DenialCode, Header } from './core/denial.js';
export type { ExplanationStep } from './core/explanation.js';
export type { Identity } from './core/identity.js';
export type { Client, Request } from './core/request.js';
export { type RequestDetails, requestFromUrl } from './core/request-from-url.js';
export type { Snapshot } from './core/snapshot.js';
export * from './stages/plugins/public.js';
