// Stands in for your service: it answers with the request and the identity that postern passed on.
import { createServer } from 'node:http';

const server = createServer(({ method, url, headers }, response) => {
  const identity = Object.entries(headers).filter(([name]) => name.startsWith('x-postern-'));
  response.setHeader('content-type', 'application/json');
  response.end(`${JSON.stringify({ method, url, ...Object.fromEntries(identity) })}\n`);
});
// The proxy closes idle connections; closing one here could race its next request.
server.keepAliveTimeout = 0;
server.listen(Number(process.env.PORT ?? 8080), process.env.HOST);
process.on('SIGTERM', () => server.close());
