// Installs the dependencies if they are missing or stale, and builds.
import { installAndBuild } from './lib/project.js';

installAndBuild();
