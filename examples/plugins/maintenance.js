function escapeHtml(text) {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

/**
 * Answers with a maintenance page until a set time, or for as long as a route names it. Staff get through.
 *
 *   plugins:
 *     maintenance:
 *       module: ./plugins/maintenance.js
 *       options: { until: "2030-01-01T06:00:00Z", message: Back at six., exceptRole: Admin }
 *
 * @type {import('postern').Plugin<{ until?: string, message?: string, exceptRole?: string }>}
 */
export default function maintenance(context, next) {
  const { until, message = 'We will be back shortly.', exceptRole } = context.options;
  const secondsLeft = until === undefined ? 300 : (Date.parse(until) - context.request.time.getTime()) / 1000;
  if (Number.isNaN(secondsLeft)) throw new Error('options.until must be a time such as 2030-01-01T06:00:00Z');
  if (secondsLeft <= 0 || context.identity?.roles.includes(exceptRole)) return next();

  return context.respond({
    status: 503,
    headers: {
      'content-type': 'text/html; charset=utf-8',
      'cache-control': 'no-store',
      'retry-after': String(Math.ceil(secondsLeft)),
    },
    body: `<!doctype html><title>Maintenance</title><h1>Down for maintenance</h1><p>${escapeHtml(message)}</p>`,
  });
}
