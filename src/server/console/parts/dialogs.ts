import { button, type Child, h } from '../dom.js';
import { form, type Submission } from './forms.js';
import { icon } from './icons.js';

/** The browser keeps the focus inside it, closes it on Escape, and gives the focus back. */
export function openDialog(
  title: string,
  content: (close: () => void) => Child,
  kind: 'modal' | 'drawer' = 'modal',
): void {
  const dialog = h('dialog', { className: kind, ariaLabel: title, onclose: () => dialog.remove() });
  const close = (): void => dialog.close();
  const dismiss = h(
    'button',
    { className: 'button icon-only', ariaLabel: 'Close', onclick: close },
    icon('fail'),
  );
  dialog.append(
    h('div', 'dialog-body', h('div', 'dialog-head', h('h2', '', title), dismiss), content(close)),
  );
  dialog.onclick = ({ target }) => {
    // Not a modal: a stray click must not lose a half-filled form, or a key that is shown once.
    if (kind === 'drawer' && target === dialog) close();
  };
  document.body.append(dialog);
  dialog.showModal();
  dialog.querySelector<HTMLElement>('input, select')?.focus();
}

/** It closes once `submit` has succeeded, and then calls `done` with the result. */
export function openForm<T>(
  title: string,
  fields: Child,
  { submit, done, ...options }: Omit<Submission, 'submit'> & { submit(): Promise<T>; done(result: T): void },
): void {
  openDialog(title, (close) => {
    const finish = async (): Promise<void> => {
      const result = await submit();
      close();
      done(result);
    };
    return form({ ...options, submit: finish }, fields, button('Cancel', close));
  });
}
