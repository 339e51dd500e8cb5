export {
  definePlugin,
  type Plugin,
  type PluginContext,
  type PluginDenial,
  type PluginNext,
  type PluginOutcome,
  type PluginPlace,
  type PluginRequest,
  type PluginResponse,
} from './api.js';
export { type PluginTest, type PluginTestResult, testPlugin } from './test-plugin.js';
