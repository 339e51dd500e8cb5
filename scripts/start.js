// `npm start [-- --port N --console ADDR --grpc ADDR --health ADDR]`: installs what is missing, and runs the demo.
import { demoAddresses, exitIfInUse } from './lib/demo-addresses.js';
import { installAndBuild } from './lib/project.js';

// First, because the build replaces the files of a demo that is already running.
await exitIfInUse(demoAddresses());
installAndBuild();
await import('./demo.js');
