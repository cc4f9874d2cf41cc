; The part of numba's runtime that arrays need, so that kernels run without numba.

; Numba's header for a block: references, destructor, its argument, data, size, allocator.
%Header = type { i64, ptr, ptr, ptr, i64, ptr }

declare ptr @malloc(i64)
declare void @free(ptr)

; The header and the data share one allocation, so `free` alone releases it.
define ptr @NRT_MemInfo_alloc_aligned(i64 %size, i32 %alignment) {
  %total = add i64 %size, 128
  %block = call ptr @malloc(i64 %total)
  %failed = icmp eq ptr %block, null
  br i1 %failed, label %done, label %fill
fill:
  ; The data start on the first cache line after the header.
  %address = ptrtoint ptr %block to i64
  %beyond = add i64 %address, 127
  %rounded = and i64 %beyond, -64
  %data = inttoptr i64 %rounded to ptr
  %with_data = insertvalue %Header { i64 1, ptr null, ptr null, ptr null, i64 0, ptr null }, ptr %data, 3
  %header = insertvalue %Header %with_data, i64 %size, 4
  store %Header %header, ptr %block
  br label %done
done:
  ret ptr %block
}

define void @NRT_MemInfo_call_dtor(ptr %block) {
  call void @free(ptr %block)
  ret void
}
