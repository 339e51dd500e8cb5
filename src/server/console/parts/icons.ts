import { h } from '../dom.js';

const SVG = 'http://www.w3.org/2000/svg';

/** Strokes on a grid of 20 by 20. */
const PATHS = {
  overview: 'M4 16v-5M8 16V6M12 16V9M16 16V4',
  events: 'M7 5h10M7 10h10M7 15h10M3.5 5h.01M3.5 10h.01M3.5 15h.01',
  alerts: 'M3.5 14h13L15 11.5V8A5 5 0 0 0 5 8v3.5zM8.5 17h3',
  keys: 'M9.5 13a3.5 3.5 0 1 1-7 0 3.5 3.5 0 0 1 7 0zM8.5 10.5l7-7M13 6l2.5 2.5M15.5 3.5 17.5 5.5',
  revocations: 'M17 10a7 7 0 1 1-14 0 7 7 0 0 1 14 0zM5 5l10 10',
  usage: 'M4.3 15.5a7.5 7.5 0 1 1 11.4 0M10 11.5l3.5-4',
  routes: 'M3 10h4c3 0 3-5 6-5h4M7 10c3 0 3 5 6 5h4M15 3l2 2-2 2M15 13l2 2-2 2',
  explain: 'M14 8.5a5.5 5.5 0 1 1-11 0 5.5 5.5 0 0 1 11 0zM12.5 12.5 17 17',
  theme: 'M16.5 11.5A6.8 6.8 0 1 1 8.5 3.5a5.7 5.7 0 0 0 8 8z',
  leave: 'M8 3.5H4v13h4M8.5 10H17M14 7l3 3-3 3',
  pass: 'M5 10.5l3.5 3.5L15 6.5',
  fail: 'M6 6l8 8M14 6l-8 8',
  shadow: 'M4.5 11c2-4 4-2 5.5-1s3.5 3 5.5-1',
  note: 'M10 9.5V14M10 6h.01',
  empty: 'M3 11l2.5-7h9l2.5 7v5H3zM3 11h4l1 2h4l1-2h4',
  error: 'M10 3l7.5 13.5h-15zM10 8.5v3.5M10 14.3h.01',
  locked: 'M4.5 9h11v8h-11zM7 9V6a3 3 0 0 1 6 0v3',
} as const;

export type IconName = keyof typeof PATHS;

export function icon(name: IconName): Element {
  const [svg, path] = [document.createElementNS(SVG, 'svg'), document.createElementNS(SVG, 'path')];
  svg.setAttribute('viewBox', '0 0 20 20');
  svg.classList.add('icon');
  svg.ariaHidden = 'true';
  path.setAttribute('d', PATHS[name]);
  svg.append(path);
  return svg;
}

export function brand(): HTMLElement {
  return h('span', 'brand', h('img', { src: 'icon.svg', alt: '', width: 26, height: 26 }), 'postern');
}
