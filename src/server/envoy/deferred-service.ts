import type {
  MethodDefinition,
  Server,
  ServiceDefinition,
  UntypedHandleCall,
  UntypedServiceImplementation,
} from '@grpc/grpc-js';
import { onDemand } from '../../common/on-demand.js';

export type ServiceHost = Pick<Server, 'addService'>;

export type MethodOutline = Pick<
  MethodDefinition<unknown, unknown>,
  'path' | 'requestStream' | 'responseStream'
>;

interface Method {
  readonly definition: MethodDefinition<unknown, unknown>;
  readonly handle: (...args: unknown[]) => void;
}

function methodsAddedBy(addServices: (host: ServiceHost) => void): Map<string, Method> {
  const methods = new Map<string, Method>();
  addServices({
    addService(service: ServiceDefinition, handlers: UntypedServiceImplementation) {
      for (const [name, definition] of Object.entries(service)) {
        const handle = handlers[name] ?? handlers[definition.originalName ?? name];
        if (handle)
          methods.set(definition.path, { definition, handle: handle.bind(handlers) as Method['handle'] });
      }
    },
  });
  return methods;
}

/**
 * Serves the methods that `addServices` adds, but runs it only when one of them is first called. Their libraries
 * and .proto files would otherwise cost every pod a tenth of a second and several megabytes.
 */
export function addDeferred(
  server: ServiceHost,
  outlines: readonly MethodOutline[],
  addServices: (host: ServiceHost) => void,
): void {
  const methods = onDemand(() => methodsAddedBy(addServices));
  for (const outline of outlines) {
    const method = (): Method => methods().get(outline.path) as Method;
    const definition = {
      ...outline,
      requestDeserialize: (bytes: Buffer): unknown => method().definition.requestDeserialize(bytes),
      responseSerialize: (reply: unknown): Buffer => method().definition.responseSerialize(reply),
    } as MethodDefinition<unknown, unknown>;
    const handle: UntypedHandleCall = (...args: unknown[]) => method().handle(...args);
    server.addService({ definition }, { definition: handle });
  }
}
