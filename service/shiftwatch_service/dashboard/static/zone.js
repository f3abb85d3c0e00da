// The one time zone of all pages: the browser's, or else UTC.

/** "UTC", or undefined for the browser's. */
export const timeZone = undefined;
