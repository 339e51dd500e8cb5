import { mergePages, type Page, type PageRequest, type Place } from '../../stores/records/paging.js';
import type { ManagedService } from './service.js';

export type InService<T> = T & { readonly service: string };

/** One list made of each service's. They are read in turn, since they share a database connection. */
export async function listAcross<T>(
  services: readonly ManagedService[],
  { limit, order }: PageRequest,
  list: (service: ManagedService) => Promise<Page<T>>,
  placeOf: (item: T) => Place,
): Promise<Page<InService<T>>> {
  let merged: Page<InService<T>> = { items: [], next: undefined };
  for (const service of services) {
    const { items, next } = await list(service);
    const page = { items: items.map((item) => ({ ...item, service: service.name })), next };
    merged = services.length === 1 ? page : mergePages([merged, page], { limit, order }, placeOf);
  }
  return merged;
}

export const byTimeAndId = ({ time, id }: Place): Place => ({ time, id });

/** The services that have a feature. If none has it, all stay, so that the caller is told why. */
export function servicesThatHave(
  services: readonly ManagedService[],
  hasFeature: (service: ManagedService) => boolean,
): readonly ManagedService[] {
  return services.some(hasFeature) ? services.filter(hasFeature) : services;
}
