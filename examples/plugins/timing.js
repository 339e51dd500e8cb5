/**
 * Tells the client how long the decision took, in a Server-Timing header, and logs slow ones.
 *
 *   plugins:
 *     timing: { module: ./plugins/timing.js, at: beforeAuthentication, options: { slowMs: 100 } }
 *
 * @type {import('postern').Plugin<{ slowMs?: number }>}
 */
export default async function timing(context, next) {
  const started = performance.now();
  const outcome = await next();
  const durationMs = performance.now() - started;

  context.addResponseHeader('server-timing', `authz;dur=${durationMs.toFixed(1)}`);
  if (durationMs >= (context.options.slowMs ?? 100)) {
    const { decisionId, route } = context;
    context.log.warn({ decisionId, route, status: outcome.status, durationMs }, 'slow decision');
  }
  return outcome;
}
