/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* What older kernels lack, under the names that the newest ones use. */
#ifndef _COMMS_COMPAT_H
#define _COMMS_COMPAT_H

#include <linux/file.h>
#include <linux/fs.h>
#include <linux/mm.h>
#include <linux/net.h>
#include <linux/version.h>

#if LINUX_VERSION_CODE < KERNEL_VERSION(5, 10, 0)
#error "The comms module needs Linux 5.10 or later."
#endif

#if LINUX_VERSION_CODE < KERNEL_VERSION(5, 11, 0)
static inline struct socket *comms_sock_from_file(struct file *file)
{
	int unused;

	return sock_from_file(file, &unused);
}
#define sock_from_file	comms_sock_from_file

static inline void comms_vma_set_file(struct vm_area_struct *vma,
				      struct file *file)
{
	struct file *previous = vma->vm_file;

	vma->vm_file = get_file(file);
	fput(previous);
}
#define vma_set_file	comms_vma_set_file
#endif

/* Newer kernels let a file have mmap_prepare() in place of mmap(). */
#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 17, 0)
#define can_mmap_file(file)	((file)->f_op->mmap != NULL)
#define vfs_mmap		call_mmap
#endif

#endif
