export { injectSharedPostern } from './behind-gateway.js';
export { Bundle } from './bundle.js';
export type { GatewayChoice } from './gateway.js';
export type { InjectOptions } from './options.js';
export { readAllPodFiles, readPodFiles } from './pod-files.js';
export { registerProviders } from './providers.js';
export { injectSidecars } from './with-sidecar.js';
